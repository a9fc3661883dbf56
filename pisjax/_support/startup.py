"""The settings of a process that runs one command. Importing this does not import JAX."""

import contextlib
import os
import sys
from collections.abc import Iterator


@contextlib.contextmanager
def for_a_command(cores: int | None, traceback: bool, is_short: bool) -> Iterator[None]:
    """Double precision, the cache of compiled code, and at most so many cores.

    With `traceback`, JAX records where each operation came from, which is a tenth of the time to
    compile. With `is_short`, a program that runs on few points is compiled with low effort.
    """
    if cores and "jax" not in sys.modules:
        os.environ.setdefault("NPROC", str(cores))  # the size of XLA's own pool of threads
    import jax

    from pisjax._support import cache
    from pisjax._support.cores import limited
    from pisjax._support.programs import short_lived

    jax.config.update("jax_enable_x64", True)
    if not traceback:
        jax.config.update("jax_traceback_in_locations_limit", 0)
    with cache.in_use(), limited(cores), short_lived(is_short):
        yield
