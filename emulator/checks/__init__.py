"""Checking what users give: the errors, the stated limits, and the base of typed options."""
