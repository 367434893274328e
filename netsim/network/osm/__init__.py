"""OpenStreetMap, from its files to a network for cars."""
