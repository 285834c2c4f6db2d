"""From data and formulas to plain arrays."""
