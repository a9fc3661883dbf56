"""Blocks on a Dask cluster.

Workers only compute. Results return to the caller, the one writer, so no shared disk is needed,
and a worker that dies costs only the blocks that it held, which Dask runs again. The job
travels as bytes, so that the scheduler need not have pisjax.
"""

import collections
import contextlib
import itertools
import pickle
from collections.abc import Generator, Iterable, Iterator
from typing import TYPE_CHECKING

from pisjax._support.errors import InputError, require_extra
from pisjax._support.version import version
from pisjax.planning.sweeps.devices import compute
from pisjax.planning.sweeps.grid import Axes
from pisjax.planning.sweeps.job import Job, Variables

if TYPE_CHECKING:
    from distributed import Client, Future


@contextlib.contextmanager
def connected(client: "Client | str | None") -> "Iterator[Client | None]":
    """`client` itself, or for a scheduler's address a client that is closed afterwards."""
    if client is None:
        yield None
        return
    distributed = require_extra("distributed", "cluster", "A sweep on a cluster")
    if isinstance(client, distributed.Client):
        yield client
    elif isinstance(client, str) and client.strip():
        try:
            opened = distributed.Client(client, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ConnectionError(f"cannot reach a Dask scheduler at {client}: {error}") from error
        with opened:
            yield opened
    else:
        raise InputError(
            f"client must be a Dask client or a scheduler's address, got {client!r}", "client"
        )


def compute_all(
    client: "Client", job: Job, parts: Iterable[Axes], size: int
) -> Generator[Variables, None, None]:
    """The job on each of `parts`, in order. Only a few blocks a thread are in flight."""
    import cloudpickle
    from distributed.client import FutureCancelledError

    def on_worker(expected: str, work: bytes) -> "Variables | str":
        """A block's variables, or why this worker cannot compute them.

        Being local, this function is sent as code, and so may use no name from outside it.
        """
        import importlib.util

        if importlib.util.find_spec("pisjax") is None:
            return "a worker has no pisjax"
        import jax

        found = getattr(importlib.import_module("pisjax"), "__version__", "unknown")
        if found != expected:
            return f"a worker has pisjax {found} and the client {expected}"
        with jax.enable_x64(True):  # for this task alone: the worker may serve other programs
            function, *arguments = pickle.loads(work)
            return function(*arguments)

    parts = iter(parts)
    pending: collections.deque[Future] = collections.deque()
    try:
        while True:
            room = 4 * max(sum(client.nthreads().values()), 2) - len(pending)  # workers come and go
            for axes in itertools.islice(parts, max(room, 0)):
                # A worker's threads are Dask's to count, so each task takes one core.
                work = cloudpickle.dumps((compute, job, axes, size, 1))
                pending.append(client.submit(on_worker, version(), work, pure=False))
            if not pending:
                return
            result = pending.popleft().result()
            if isinstance(result, str):
                raise InputError(f"{result}. Install the same version on all of them", "client")
            yield result
    except Exception as error:
        is_lost = isinstance(error, OSError | FutureCancelledError) or client.status != "running"
        if is_lost and not isinstance(error, InputError):
            raise ConnectionError(
                f"lost the Dask scheduler during the sweep ({type(error).__name__}). A Zarr store "
                "keeps what was done, and the same sweep resumes it"
            ) from error
        raise
    finally:
        if pending and client.status == "running":
            with contextlib.suppress(OSError):
                client.cancel(list(pending))
