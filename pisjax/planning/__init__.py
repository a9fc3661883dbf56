"""Supply rates: the search for the cheapest, its tests on records, and grids."""
