"""The saved model and the live cycle."""
