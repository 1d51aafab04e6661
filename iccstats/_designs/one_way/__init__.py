"""Families that share one mean."""
