"""Turning covariates and formulas into a design matrix."""
