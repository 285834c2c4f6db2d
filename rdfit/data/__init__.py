"""Capture data, and the files they come in."""
