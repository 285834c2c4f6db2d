"""Working out the quantities that a model says follow from its rates."""
