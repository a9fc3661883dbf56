"""Compiled programs, and the one loop that runs a program over many points.

XLA's defaults suit a program that runs for hours. Most of ours are hundreds of small kernels that
run for a second, so they ask for less effort. Only an outermost `jit` may do that.
"""

import contextlib
import dataclasses
import enum
import functools
import logging
import math
import os
import threading
from collections.abc import Callable, Iterator
from typing import TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.extend.source_info_util import current, user_context
from jaxtyping import Array, ArrayLike, PyTree

from pisjax._support import cache
from pisjax._support.arrays import EitherArray
from pisjax._support.batching import padded
from pisjax._support.cores import in_a_new_thread, in_parallel, on_accelerator
from pisjax._support.progress import progress_bar
from pisjax._support.tracing import is_outermost

_FEW = 12  # points
_KEPT = 16  # compilations of one program in memory; every new Optax optimiser makes another

Result = TypeVar("Result")
CompilerOption = tuple[str, int | bool]

_is_short_lived = False


class Effort(enum.Enum):
    """XLA's level of optimisation. `LOW` compiles in half the time, and runs half as fast."""

    LOW = 0
    MEDIUM = 1
    HIGH = 3


@contextlib.contextmanager
def short_lived(enabled: bool = True) -> Iterator[None]:
    """Within this block, a program whose first `map` is over few points gets low effort.

    Most commands end too soon to repay more. The library cannot know how often it is called.
    """
    global _is_short_lived
    before, _is_short_lived = _is_short_lived, enabled
    try:
        yield
    finally:
        _is_short_lived = before


@dataclasses.dataclass
class _Compilation:
    """Compiled code and its lock. The first thread compiles, and the others wait for it."""

    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)
    run: Callable[..., PyTree[Array]] | None = None


class Program:
    """`eqx.filter_jit(function)` for concrete arguments, with its results in NumPy.

    It keeps the compilations that were used most lately. `jax_debug_nans` does not apply to it.

    Args:
        function: Returns arrays in plain dicts, lists and tuples. The `repr` of its static
            arguments must tell them apart.
        effort: How much to optimise it. The longer it runs, the more pays.
    """

    def __init__(
        self, function: Callable[..., PyTree[Array]], effort: Effort = Effort.MEDIUM
    ) -> None:
        self._function, self._effort = function, effort
        self._compilation = functools.lru_cache(_KEPT)(lambda key: _Compilation())
        self._lock = threading.Lock()  # without it, two threads could each get a new one

    def __call__(self, *arguments: PyTree) -> PyTree[np.ndarray]:
        return self._run(arguments, self._effort)

    def map(
        self, columns: PyTree[ArrayLike], *shared: PyTree, chunk: int, title: str = ""
    ) -> PyTree[EitherArray]:
        """`function(columns, *shared)`, computed a chunk of points at a time on all cores.

        The last chunk is padded with zeros, so that one compilation serves any number of points.
        Under a JAX transformation, the loop becomes a part of the caller's program instead.

        Args:
            columns: A tree of arrays with a point a row. The results must have a point a row too.
            shared: The arguments that all points share.
            chunk: The number of points in a call.
            title: The title of a progress bar. Without one, no bar is shown.
        """
        if not is_outermost(columns, shared):
            return _map_traced(self._function, columns, shared, chunk)
        columns = jax.tree.map(np.asarray, columns)
        count = len(jax.tree.leaves(columns)[0])
        effort = Effort.LOW if _is_short_lived and count <= _FEW else self._effort

        def run(first: int) -> PyTree[np.ndarray]:
            part = jax.tree.map(lambda x: padded(x[first:][:chunk], chunk, "constant"), columns)
            return self._run((part, *shared), effort)

        firsts = range(0, max(count, 1), chunk)
        show = None if title and count > _FEW else False  # None: on a terminal
        parts = []
        with progress_bar(title, len(firsts), show) as advance:
            for part in in_parallel(run, firsts):
                parts.append(part)
                advance(1)
        return jax.tree.map(lambda *each: np.concatenate(each)[:count], *parts)

    def _run(self, arguments: tuple[PyTree, ...], effort: Effort) -> PyTree[np.ndarray]:
        # A caller's mesh and check for NaN are for the caller's arrays. To turn the check off in
        # this thread would leave it off afterwards, for functions that JAX has compiled already.
        if not jax.sharding.get_abstract_mesh().empty or jax.debug_nans.value:
            return in_a_new_thread(lambda: self._run(arguments, effort))
        leaves, structure = jax.tree.flatten(arguments)
        arrays = [np.asarray(leaf) for leaf in leaves if eqx.is_array(leaf)]
        static = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
        types = tuple((array.shape, array.dtype) for array in arrays)
        name = self._function.__module__, self._function.__qualname__
        key = name, structure, static, types, jax.default_device.value

        def flat(*arrays: Array) -> PyTree[Array]:
            rest = iter(arrays)
            filled = [next(rest) if leaf is None else leaf for leaf in static]
            return self._function(*jax.tree.unflatten(structure, filled))

        flat.__name__ = self._function.__name__
        with self._lock:
            compilation = self._compilation(key)
        with compilation.lock:
            if compilation.run is None:
                # One traceback stands for all operations. One each is a tenth of the wait.
                with progress_bar("Compiling"), user_context(current().traceback):
                    compilation.run = cache.compiled(flat, arrays, key, options_for(effort))
        return jax.tree.map(np.asarray, compilation.run(*arrays))


def quick_for_one_point(function: Callable[..., Result], rank: int = 0) -> Callable[..., Result]:
    """A function under `eqx.filter_jit`, with a shorter way for one concrete point.

    Such a call is mostly a wait: for the compiler, and then for Python. So it gets medium effort
    and a plain `jit`. Unlike a `Program`, it returns JAX's arrays.

    The arrays of one point have at most `rank` axes.
    """

    @functools.cache  # by the kind of device, on which the options depend
    def plain(is_on_accelerator: bool) -> Callable[..., Result]:
        return jax.jit(function, compiler_options=options_for(Effort.MEDIUM))

    def call(*arguments: PyTree) -> Result:
        leaves = jax.tree.leaves(arguments)
        is_one_point = all(eqx.is_array(leaf) and leaf.ndim <= rank for leaf in leaves)
        if is_one_point and is_outermost(leaves):
            return plain(on_accelerator())(*arguments)
        return function(*arguments)

    return call


@eqx.filter_jit
def _map_traced(
    function: Callable[..., Result],
    columns: PyTree[ArrayLike],
    shared: tuple[PyTree, ...],
    chunk: int,
) -> Result:
    """`Program.map` as a loop inside the caller's program."""
    count = len(jax.tree.leaves(columns)[0])
    if 0 < count <= chunk:
        return function(columns, *shared)
    shape = math.ceil(count / chunk), chunk
    chunks = jax.tree.map(
        lambda x: padded(x, shape[0] * chunk, "constant").reshape(*shape, *x.shape[1:]), columns
    )
    results = jax.lax.map(lambda part: function(part, *shared), chunks)
    return jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2)[:count], results)


def options_for(effort: Effort) -> dict[str, int | bool]:
    """The compiler's options, as far as this XLA knows them. They come and go with its releases."""
    if on_accelerator():
        return {}
    wishes = {
        "xla_backend_optimization_level": effort.value,
        # The older code generator takes half the time, and its code is a tenth slower. JAX 0.12
        # has only the newer one.
        "xla_cpu_use_fusion_emitters": effort is Effort.HIGH,
        "xla_cpu_parallel_codegen_split_count": 2 * (os.cpu_count() or 1),  # each part has a price
    }
    return dict(_known(tuple(wishes.items())))


@functools.cache
def _known(options: tuple[CompilerOption, ...]) -> tuple[CompilerOption, ...]:
    """Those of the options that the compiler accepts. If it refuses them, each is tried alone."""
    try:
        cache.compile_with(jax.jit(lambda: 0).lower(), dict(options))
    except jax.errors.JaxRuntimeError:
        if len(options) > 1:
            return tuple(option for option in options if _known((option,)))
        message = "JAX %s has no compiler option %s, so compiling may take longer"
        logging.getLogger("pisjax").info(message, jax.__version__, options[0][0])
        return ()
    return options
