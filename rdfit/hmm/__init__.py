"""The hidden Markov chain of a declaration: its likelihood, decoding, drawing and expected counts.

All of them advance by `recursion.predict`. Records lie on the last axis of every array, so that the arithmetic runs
along contiguous memory.
"""
