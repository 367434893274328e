"""OD estimation, link-to-link dividing ratios and completion."""
