"""The HTTP side of the service. It reads snapshots and computes nothing of its own."""
