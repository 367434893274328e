"""Route planning through a forecast."""
