"""How a family states its model. Nothing here loads JAX, and nothing here knows any one family."""
