"""Blocks on a Dask cluster.

Workers only compute. Results return to the caller, the one writer, so no shared disk is needed,
and a worker that dies costs only the blocks that it held, which Dask runs again.
"""

import collections
import contextlib
import itertools
from collections.abc import Generator, Iterable, Iterator
from typing import Any

import jax

from pisjax import checks
from pisjax.sweeps.devices import Values, compute
from pisjax.sweeps.grid import Axes
from pisjax.sweeps.job import Job
from pisjax.version import version


@contextlib.contextmanager
def connected(client: Any) -> Iterator[Any]:
    """`client` itself, or for a scheduler's address a client that is closed afterwards."""
    if client is None:
        yield None
        return
    distributed = checks.require_extra("distributed", "cluster", "A sweep on a cluster")
    if isinstance(client, distributed.Client):
        yield client
    elif isinstance(client, str) and client.strip():
        try:
            own = distributed.Client(client, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConnectionError(f"cannot reach a Dask scheduler at {client}: {error}") from error
        with own:
            yield own
    else:
        raise ValueError(f"client must be a Dask client or a scheduler's address, got {client!r}")


def compute_all(
    client: Any, job: Job, parts: Iterable[Axes], size: int
) -> Generator[Values, None, None]:
    """The job on each of `parts`, in order. Only a few blocks a thread are in flight."""
    parts = iter(parts)
    flying: collections.deque[Any] = collections.deque()
    try:
        while True:
            room = 4 * max(sum(client.nthreads().values()), 2) - len(flying)  # workers come and go
            for axes in itertools.islice(parts, max(room, 0)):
                flying.append(client.submit(_on_worker, version(), job, axes, size, pure=False))
            if not flying:
                return
            yield flying.popleft().result()
    finally:
        if flying:
            client.cancel(list(flying))


def _on_worker(expected: str, job: Job, axes: Axes, size: int) -> Values:
    if version() != expected:
        raise ValueError(f"a worker has pisjax {version()} and the client {expected}. Match them")
    with jax.enable_x64(True):  # for this task alone: the worker may serve other programs
        return compute(job, axes, size)
