"""Likelihoods and posteriors: exact, Vecchia's, with inducing points, and for classification."""
