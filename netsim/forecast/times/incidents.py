"""Incidents: links that are suddenly far slower than they ever are at that hour."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Incident:
    """An incident as it was known at one issue time."""

    issued_s: float
    link: int
    lon: float
    lat: float
    start_s: float
    confidence: float
    """From 0 to 1."""
    delay_s: float
    """What the link takes beyond its usual time."""
    source: str
    """"detector", "probes" or "both"."""
