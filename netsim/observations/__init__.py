"""Counts, probes and events: read, checked, cleaned and placed on links."""
