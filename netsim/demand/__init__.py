"""Zones, trip ends, gravity and OD tables."""
