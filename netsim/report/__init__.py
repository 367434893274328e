"""Self-contained HTML pages. They show results and compute none."""
