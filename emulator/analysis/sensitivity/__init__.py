"""Global sensitivity analysis: Sobol indices, main effects and uncertainty propagation."""
