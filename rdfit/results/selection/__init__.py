"""Choosing among models: rankings, and tests of one against another."""
