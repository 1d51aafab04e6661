"""Families with covariates."""
