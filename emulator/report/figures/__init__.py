"""Functions that each draw one figure. They are called inside `style.applied`."""
