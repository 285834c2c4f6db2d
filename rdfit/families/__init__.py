"""One file for each family. JAX is loaded by the first fit, not by a model."""
