"""What a sample says about ρ, for each kind of study: statistics, estimates, curves and draws."""
