"""Noticing numbers that are not observations, such as totals and codes for missing values."""
