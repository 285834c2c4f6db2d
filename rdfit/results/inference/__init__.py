"""Functions of solutions: estimates, criteria, tests, profiles, the bootstrap and the posterior."""
