"""Maximises a weighted sum of log-likelihood terms, and judges the result. It knows nothing of animals."""
