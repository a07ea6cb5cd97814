"""How inputs depend on one another: by correlations, or by having been measured together."""
