"""`type: gp`: from options and runs to a fitted Gaussian-process emulator of one output."""
