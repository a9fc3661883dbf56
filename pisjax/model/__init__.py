"""Banks, their types and what is compatible, their costs and targets, and the checks of these."""
