"""Counts: the ICC on the latent log scale, and on the scale of the counts themselves."""
