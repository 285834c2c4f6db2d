"""Advice, the report and the command line."""
