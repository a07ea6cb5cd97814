"""Fitted fields: extending a fit to every cell, and predicting in a field's shape."""
