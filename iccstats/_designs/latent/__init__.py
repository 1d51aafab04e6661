"""What binary outcomes and counts share: a normal effect of each family on a latent scale."""
