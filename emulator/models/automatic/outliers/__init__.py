"""Screening runs for outliers, before the dear stages of the fit."""
