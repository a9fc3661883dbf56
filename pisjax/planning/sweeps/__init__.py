"""Cover a grid of systems: in chunks, on every core, device or worker, to memory or Zarr."""
