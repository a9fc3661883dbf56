"""Cover a grid of systems: in chunks, on every local device or a cluster, to memory or Zarr."""

from pisjax.sweeps.run import sweep

__all__ = ["sweep"]
