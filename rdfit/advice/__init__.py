"""Advice before fitting and before trapping: the verdict of the diagnostics, and study design."""
