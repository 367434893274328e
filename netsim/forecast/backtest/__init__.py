"""Replay the past to score predictors, of counts and of probe speeds."""
