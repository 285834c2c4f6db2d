"""Fitted models: `Fit` and `Ranking`."""
