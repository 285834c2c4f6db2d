"""Studies that have not been run: their data, precision and power."""
