"""The normal model with one random effect, whatever the model for its mean."""
