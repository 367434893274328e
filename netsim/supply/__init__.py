"""Static equilibrium, link-transmission loading and dynamic equilibrium."""
