"""Robust design: statistics of the scatter, as objectives and limits."""
