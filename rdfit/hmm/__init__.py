"""Pure JAX functions: arrays in, the log-likelihood of each record out.

Records lie on the last axis of every array, so that the arithmetic runs along contiguous memory.
"""
