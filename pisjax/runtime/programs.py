"""Outermost programs: compiled quickly, once for all threads, and kept on disk by the commands.

XLA's defaults suit a program that runs for hours. Most of ours are hundreds of small kernels that
run for a second, so they ask for less effort. Only an outermost `jit` may do that.

JAX's persistent cache is keyed by the lowered program, so even a hit costs the seconds that it
takes to trace and lower. The commands therefore keep lowered programs too, under a hash of all
that they depend on. The library never does: it writes no file unless it is asked to.
"""

import contextlib
import dataclasses
import enum
import functools
import hashlib
import os
import pathlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.export
import jaxlib
import numpy as np
from jax.extend.source_info_util import current, user_context

import pisjax
from pisjax import checks
from pisjax.files.drafts import replace_bytes
from pisjax.runtime.cores import devices, in_a_new_thread, in_background
from pisjax.runtime.progress import progress_bar

PATTERN = "pisjax-*.program"

_DIGEST = 32  # bytes
_FEW = 12
_KEPT = 16  # compilations of one program in memory; every new Optax optimiser makes another

_folder: pathlib.Path | None = None
_is_brief = False
_own = threading.local()


class Effort(enum.Enum):
    """How long a program runs, and the level of optimisation that pays for itself then."""

    BRIEF = 0
    USUAL = 1
    """Brief too, if the process is `running` few scenarios."""
    STEADY = 2
    LONG = 3


def keep_in(folder: pathlib.Path | None) -> None:
    """From now on, keep lowered programs in this folder, or nowhere."""
    global _folder
    _folder = folder


@contextlib.contextmanager
def running(scenarios: float) -> Iterator[None]:
    """For a process that will end after so many solutions or plans.

    With few, the usual programs run too briefly to repay any optimisation.
    """
    global _is_brief
    before, _is_brief = _is_brief, _is_brief or scenarios <= _FEW
    try:
        yield
    finally:
        _is_brief = before


@contextlib.contextmanager
def meanwhile(work: Callable[[Any], object]) -> Iterator[None]:
    """If this block compiles a program, another core starts on work that only saves time later.

    It waits until the program is lowered, since tracing holds the interpreter's lock. It is given
    zeros in the place of the program's results.
    """
    _own.meanwhile = work
    try:
        yield
    finally:
        _own.meanwhile = None


def is_outermost(*arguments: Any) -> bool:
    """Whether a call on these would run at once, and not as a part of a caller's program."""
    # Under `jit` even a new array is traced, though every argument may be concrete.
    return checks.is_concrete(jax.device_put(0.0), arguments)


@dataclasses.dataclass
class _Compilation:
    """The first thread to take the lock compiles, and the others wait for it."""

    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)
    run: Any = None


class Program:
    """`eqx.filter_jit(function)` for concrete arguments, with its results in NumPy.

    It keeps the compilations that were used most lately. `jax_debug_nans` does not apply to it.

    Args:
        function: Returns arrays in plain dicts, lists and tuples. The `repr` of its static
            arguments must tell them apart.
        effort: How long it runs.
    """

    def __init__(self, function: Callable[..., Any], effort: Effort = Effort.USUAL) -> None:
        self._function, self._effort = function, effort
        self._compilation = functools.lru_cache(_KEPT)(lambda key, effort: _Compilation())
        self._lock = threading.Lock()  # without it, two threads could each get a new one

    def __call__(self, *arguments: Any) -> Any:
        # A caller's mesh and check for NaN are for the caller's arrays. To turn the check off in
        # this thread would leave it off afterwards, for functions that JAX has compiled already.
        if not jax.sharding.get_abstract_mesh().empty or jax.debug_nans.value:
            return in_a_new_thread(lambda: self(*arguments))
        leaves, structure = jax.tree.flatten(arguments)
        arrays = [np.asarray(leaf) for leaf in leaves if eqx.is_array(leaf)]
        static = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
        types = tuple((array.shape, array.dtype) for array in arrays)
        key = structure, static, types, jax.default_device.value

        def flat(*arrays: Any) -> Any:
            rest = iter(arrays)
            filled = [next(rest) if leaf is None else leaf for leaf in static]
            return self._function(*jax.tree.unflatten(structure, filled))

        flat.__name__ = self._function.__name__
        effort = Effort.BRIEF if _is_brief and self._effort is Effort.USUAL else self._effort
        with self._lock:
            compilation = self._compilation(key, effort)
        with compilation.lock:
            if compilation.run is None:
                # One traceback stands for all operations. One each is a tenth of the wait.
                with progress_bar("Compiling"), user_context(current().traceback):
                    compilation.run = self._compiled(flat, arrays, key, effort)
        return jax.tree.map(np.asarray, compilation.run(*arrays))

    def _compiled(self, flat: Any, arrays: list[np.ndarray], key: Any, effort: Effort) -> Any:
        on_cpu = devices()[0].platform == "cpu"

        def compiled(function: Callable[..., Any]) -> Any:
            lowered = jax.jit(function).lower(*arrays)
            if work := _own.__dict__.pop("meanwhile", None):
                blank = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), lowered.out_info)
                in_background(functools.partial(work, blank))
            return lowered.compile(_options(effort) if on_cpu else {})

        def loaded(data: bytes) -> Any:
            exported = jax.export.deserialize(bytearray(data))
            return compiled(functools.wraps(flat)(lambda *arrays: exported.call(*arrays)))

        path = _path(self._function, key)
        if path is None:
            return compiled(flat)
        # Whatever is wrong with a kept program, it can be made again.
        with contextlib.suppress(Exception):
            content = path.read_bytes()
            if hashlib.sha256(content[_DIGEST:]).digest() == content[:_DIGEST]:
                ready = loaded(content[_DIGEST:])
                with contextlib.suppress(OSError):
                    path.touch()  # the folder is pruned by age
                return ready
        export = jax.export.export(jax.jit(flat), platforms=["cpu"] if on_cpu else None)
        data = bytes(export(*arrays).serialize())
        if path == _path(self._function, key):  # tracing may have imported newer code
            with contextlib.suppress(OSError):
                replace_bytes(path, hashlib.sha256(data).digest() + data)
        return loaded(data)  # as a later process will see it, so that JAX's cache serves that too


def _options(effort: Effort) -> dict[str, Any]:
    """Those that this XLA knows. They come and go with its releases."""
    wishes = {
        "xla_backend_optimization_level": effort.value,
        # The older code generator takes half the time, and its code is a tenth slower.
        "xla_cpu_use_fusion_emitters": effort is Effort.LONG,
        "xla_cpu_parallel_codegen_split_count": 2 * (os.cpu_count() or 1),  # each part has a price
    }
    return dict(_known(tuple(wishes.items())))


@functools.cache
def _known(options: tuple[tuple[str, Any], ...]) -> tuple[tuple[str, Any], ...]:
    try:
        jax.jit(lambda: 0).lower().compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return sum((_known((option,)) for option in options if len(options) > 1), ())
    return options


def _path(function: Callable[..., Any], key: Any) -> pathlib.Path | None:
    """Where a program is kept. None if none are, or if this process may be running older code."""
    if _folder is None:
        return None
    sources = sorted(pathlib.Path(pisjax.__file__).parent.rglob("*.py"))
    device = jax.default_device.value or jax.default_backend()
    versions = [module.__version__ for module in (jax, jaxlib, eqx, np)]
    facts = function.__module__, function.__qualname__, key, device, versions
    digest = hashlib.sha256(repr(facts).encode())
    try:
        for source in sources:
            digest.update(source.read_bytes())
            status = source.stat()
            if max(status.st_mtime, status.st_ctime) > pisjax._IMPORTED_AT:  # type: ignore[attr-defined]
                return None
    except OSError:
        return None
    return _folder / PATTERN.replace("*", digest.hexdigest())
