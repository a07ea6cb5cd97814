"""What all regressors share: the problem, the interface, output transforms and components."""
