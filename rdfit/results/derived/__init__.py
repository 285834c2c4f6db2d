"""Quantities that follow from a solution. A family picks among them, and names the rates that they use."""
