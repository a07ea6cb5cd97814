"""Bayesian calibration and history matching: the inputs that agree with measurements."""
