"""Static user equilibrium by a bush-based method."""
