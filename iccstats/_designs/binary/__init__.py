"""Outcomes with two values: the latent model, and the 0/1 values as they stand."""
