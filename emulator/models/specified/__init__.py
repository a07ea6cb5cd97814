"""A single GP that the user specifies, by naming its kernel, hyperparameters or inference."""
