"""A model written out as plain arithmetic: what `model(X)` runs, and what the exports print."""
