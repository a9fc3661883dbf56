"""A differentiable solver for perishable inventories with one-way substitution."""

import lazy_loader as _lazy_loader

# The names are listed in `__init__.pyi`. Each is imported when it is first used, so that
# `pisjax --help` does not wait for JAX.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name != "__version__"]
