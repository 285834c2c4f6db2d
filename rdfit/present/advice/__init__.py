"""Advice before fitting: the verdict of the diagnostics, and the cause that leads."""
