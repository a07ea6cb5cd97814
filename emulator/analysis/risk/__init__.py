"""Reliability analysis: the probability of failure, or of any other event."""
