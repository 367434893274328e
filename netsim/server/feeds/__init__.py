"""How records reach the service, and where they are kept."""
