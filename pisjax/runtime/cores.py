"""Independent pieces of work on every core.

XLA runs a chain of small kernels on one thread, whatever the machine has. Compiled code and NumPy
both release the interpreter's lock, so Python's own threads can run such chains side by side.
"""

import collections
import contextlib
import os
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax

from pisjax.core.errors import InputError

Piece = TypeVar("Piece")
Result = TypeVar("Result")

LIMIT = "PISJAX_CORES"
"""The environment variable that limits the threads."""

_thread = threading.local()


def available() -> int:
    """How many threads to use: as `LIMIT` says, or one for each core that the process may use."""
    if cores := getattr(_thread, "limit", None):
        return cores
    if limit := os.environ.get(LIMIT):
        if not limit.isdecimal() or not int(limit):
            raise InputError(f"{LIMIT} must be a whole number of 1 or more, got {limit!r}", "cores")
        return int(limit)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def limited(cores: int | None) -> Iterator[None]:
    """Within this block, this thread shares its work among at most so many cores."""
    before = getattr(_thread, "limit", None)
    _thread.limit = cores or before
    try:
        yield
    finally:
        _thread.limit = before


def devices() -> list[Any]:
    """The devices to compute on: as `jax.default_device` says, or all of this process's."""
    chosen = jax.default_device.value  # a device, a platform's name, or None
    return jax.local_devices(backend=chosen) if isinstance(chosen, str | None) else [chosen]


def on_accelerator() -> bool:
    """Whether those devices are not CPUs."""
    return devices()[0].platform != "cpu"


def in_parallel(
    function: Callable[[Piece], Result], pieces: Iterable[Piece], cores: int | None = None
) -> Generator[Result, None, None]:
    """`map(function, pieces)`, in order, with at most two pieces a core in hand at once."""
    cores = cores or available()
    if cores == 1 or (isinstance(pieces, list | range) and len(pieces) < 2):
        yield from map(function, pieces)
        return
    abandoned = threading.Event()
    work = _for_a_worker(function, abandoned)
    pool = ThreadPoolExecutor(cores, "pisjax")
    pending: collections.deque[Future[Result]] = collections.deque()
    try:
        for piece in pieces:
            pending.append(pool.submit(work, piece))
            if len(pending) >= 2 * cores:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)  # a piece that has begun may be writing a file


def stop_if_abandoned() -> None:
    """Raise if nobody waits for this piece any more.

    A long piece calls it now and then, since Ctrl-C reaches the main thread alone.
    """
    if (abandoned := getattr(_thread, "abandoned", None)) and abandoned.is_set():
        raise CancelledError


def in_a_new_thread(function: Callable[[], Result]) -> Result:
    """`function()`, away from this thread's mesh, transformations and check for NaN."""
    with ThreadPoolExecutor(1, "pisjax") as pool:
        return pool.submit(_for_a_worker(function)).result()


def _for_a_worker(
    function: Callable[..., Result], abandoned: threading.Event | None = None
) -> Callable[..., Result]:
    """`function` with the caller's JAX settings, which a new thread would not have.

    The check for NaN is off: workers' results use NaN for padding and for what has no value.
    """
    settings: list[tuple[Any, Any]] = [
        (setting, setting.value)
        for setting in (jax.enable_x64, jax.default_device, jax.numpy_dtype_promotion)
    ]
    settings.append((jax.debug_nans, False))

    def work(*arguments: Any) -> Result:
        _thread.limit = 1  # the cores are busy already
        _thread.abandoned = abandoned
        with contextlib.ExitStack() as stack:
            for setting, value in settings:
                if setting.value != value:
                    stack.enter_context(setting(value))
            return function(*arguments)

    return work
