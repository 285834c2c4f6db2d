"""Density, from where the traps are. It shares the formulas, the engine and the inference of the other models."""
