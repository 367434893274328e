"""Shortest paths, static and time-dependent. The only search code."""
