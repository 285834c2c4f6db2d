"""One file for each family, written in the public language alone. JAX is loaded by the first fit, not by a model."""
