"""Power and sample size for cluster randomised trials."""
