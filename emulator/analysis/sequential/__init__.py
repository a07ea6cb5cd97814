"""Sequential design, or active learning: a module for each acquisition function."""
