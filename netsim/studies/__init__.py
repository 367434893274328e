"""Monte Carlo studies: how far forecasts and simulations move when their inputs are uncertain."""
