"""Each family joins a design to a likelihood. Solving one for a data set gives a `Solution`."""
