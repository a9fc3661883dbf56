"""Small-matrix kernels, batching and special functions. Nothing here knows of inventories."""
