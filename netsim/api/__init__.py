"""The edge: scenario files, and the functions that take one through the stages."""
