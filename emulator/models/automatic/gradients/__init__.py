"""Gradient-enhanced members: using the derivatives that a simulator gives with its runs."""
