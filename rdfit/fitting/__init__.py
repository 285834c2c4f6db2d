"""Any declared family on a data set: solving it, drawing from it, and what can be estimated from the solution."""
