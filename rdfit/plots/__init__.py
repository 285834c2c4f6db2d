"""Figures from tables. Each takes `ax=`, and returns the matplotlib axes."""

from rdfit.plots.checks import power, profile, residuals, weights
from rdfit.plots.rates import effect, estimates

__all__ = ["effect", "estimates", "power", "profile", "residuals", "weights"]
