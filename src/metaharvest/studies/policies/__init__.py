"""What a given policy does, and what it loses against the optimum."""
