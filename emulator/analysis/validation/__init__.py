"""Validating an emulator: scores on held-out runs, cross-validation and the learning curve."""
