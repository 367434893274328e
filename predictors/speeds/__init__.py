"""Ye, Szeto and Wong's forecasts of speed from reports at irregular times."""
