"""Binary outcomes: the ICC on the latent scale, and on the observed 0/1 scale."""
