"""A restocking rule as a bank uses it: its file, its calendar and its morning. It needs no JAX."""
