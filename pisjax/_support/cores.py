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
from typing import Any, ParamSpec, TypeVar

import jax

from pisjax._support.errors import InputError

Piece = TypeVar("Piece")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")

LIMIT = "PISJAX_CORES"
"""The environment variable that limits the threads."""


class _ThisThread(threading.local):
    """A thread's own limit on cores, and for a worker the sign that nobody waits for it."""

    limit: int | None = None
    abandoned: threading.Event | None = None


_thread = _ThisThread()


def available() -> int:
    """How many threads to use: as `LIMIT` says, or one for each core that the process may use."""
    if _thread.limit:
        return _thread.limit
    limit = os.environ.get(LIMIT)
    if limit:
        if not limit.isdecimal() or int(limit) == 0:
            raise InputError(f"{LIMIT} must be a whole number of 1 or more, got {limit!r}", "cores")
        return int(limit)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def limited(cores: int | None) -> Iterator[None]:
    """Within this block, this thread shares its work among at most so many cores."""
    before = _thread.limit
    _thread.limit = cores or before
    try:
        yield
    finally:
        _thread.limit = before


def devices() -> list[jax.Device]:
    """The devices to compute on: as `jax.default_device` says, or all of this process's."""
    chosen = jax.default_device.value  # a device, a platform's name, or None
    return jax.local_devices(backend=chosen) if isinstance(chosen, str | None) else [chosen]


def on_accelerator() -> bool:
    """Whether the devices to compute on are GPUs or TPUs, and not CPUs."""
    return devices()[0].platform != "cpu"


def in_parallel(
    function: Callable[[Piece], Result], pieces: Iterable[Piece], cores: int | None = None
) -> Generator[Result, None, None]:
    """`map(function, pieces)`, in order, with at most two pieces a core in hand at once."""
    cores = cores or available()
    if cores == 1 or (isinstance(pieces, list | range) and len(pieces) < 2):
        yield from map(function, pieces)
    else:
        yield from _in_threads(function, pieces, cores)


def one_ahead(function: Callable[[Piece], Result], pieces: Iterable[Piece]) -> Iterator[Result]:
    """`map(function, pieces)`, where a spare core works on the next while the caller uses the last.

    The pieces are worked on one at a time and in order, so they may share a random generator.
    """
    if available() == 1:
        return map(function, pieces)
    return _in_threads(function, pieces, 1)


def _in_threads(
    function: Callable[[Piece], Result], pieces: Iterable[Piece], threads: int
) -> Iterator[Result]:
    """`map(function, pieces)` on so many workers, with at most two pieces each in hand at once."""
    abandoned = threading.Event()
    work = _for_a_worker(function, abandoned)
    pool = ThreadPoolExecutor(threads, "pisjax")
    pending: collections.deque[Future[Result]] = collections.deque()
    try:
        for piece in pieces:
            pending.append(pool.submit(work, piece))
            if len(pending) >= 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)  # a piece that has begun may be writing a file


@contextlib.contextmanager
def warming_up(function: Callable[[], object]) -> Iterator[None]:
    """During this block, a spare core calls `function`, only so that its programs get compiled.

    Its result is dropped. So is its error, which the call that needs those programs will raise.
    """
    with ThreadPoolExecutor(1, "pisjax") as pool:
        if available() > 1:
            pool.submit(_for_a_worker(function))
        yield


def stop_if_abandoned() -> None:
    """Raise if nobody waits for this piece any more.

    A long piece calls it now and then, since Ctrl-C reaches the main thread alone.
    """
    if _thread.abandoned is not None and _thread.abandoned.is_set():
        raise CancelledError


def in_a_new_thread(function: Callable[[], Result]) -> Result:
    """`function()`, away from this thread's mesh, transformations and check for NaN."""
    with ThreadPoolExecutor(1, "pisjax") as pool:
        return pool.submit(_for_a_worker(function)).result()


def _for_a_worker(
    function: Callable[Arguments, Result], abandoned: threading.Event | None = None
) -> Callable[Arguments, Result]:
    """`function` with the caller's JAX settings, which a new thread would not have.

    The check for NaN is off: workers' results use NaN for padding and for what has no value.
    """
    inherited = jax.enable_x64, jax.default_device, jax.numpy_dtype_promotion
    settings: list[tuple[Any, Any]] = [(setting, setting.value) for setting in inherited]
    settings.append((jax.debug_nans, False))

    def work(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        _thread.limit = 1  # the cores are busy already
        _thread.abandoned = abandoned
        with contextlib.ExitStack() as stack:
            for setting, value in settings:
                if setting.value != value:
                    stack.enter_context(setting(value))
            return function(*arguments, **keywords)

    return work
