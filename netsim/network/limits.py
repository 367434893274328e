"""How large a map may be: far beyond a metropolis, and short of what exhausts a machine."""

MAX_LINKS = 5_000_000
MAX_TURNS = 30_000_000
