"""Figures from tables. Each takes `ax=`, and returns the matplotlib axes."""

from rdfit.plots.checks import power, profile, residuals, weights
from rdfit.plots.rates import effect, estimates
from rdfit.plots.states import moves

__all__ = ["effect", "estimates", "moves", "power", "profile", "residuals", "weights"]
