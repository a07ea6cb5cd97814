"""A model's limits: its outputs' bounds, its outliers, its domain, and where runs crash."""
