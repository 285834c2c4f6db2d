"""Simulated and expected data for a planned study."""
