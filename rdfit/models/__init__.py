"""The public model classes, `Fit` and `Ranking`. JAX is loaded by the first fit, not by a model."""
