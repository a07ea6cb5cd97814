"""Functions that each draw one figure, and the `grids` over inputs that several of them share.

They are called inside `style.applied`. An analysis's own figures are in `sections.asked`.
"""
