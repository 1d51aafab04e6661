"""Thin scikit-learn classes over the data, inference and results packages."""
