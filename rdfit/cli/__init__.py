"""The `rdfit` command: a thin shell over the public API."""

from rdfit.cli.app import main

__all__ = ["main"]
