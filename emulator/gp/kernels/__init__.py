"""Covariance functions, with their derivatives with respect to their hyperparameters.

The Gaussian and Matérn formulas are in `stationary`, and `base` has the interface.
"""
