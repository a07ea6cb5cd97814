"""The best design: constrained, multi-objective and reliability-based optimisation."""
