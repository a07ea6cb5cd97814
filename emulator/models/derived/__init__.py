"""A fitted model's derived quantities: declaring them, and predicting them."""
