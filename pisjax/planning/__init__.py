"""Choose the supply rates: the goals, `optimize`, and the studies that take several plans."""
