"""The kernels that `pointwise` runs: what one is, and its derivatives, which are kernels too."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pisjax.solver.numerics.loops import Loop, repeat, repeat_forward, repeat_reverse

Columns = Sequence[Array]
"""Arrays with an entry for each point along their first axis."""

Kernel = Callable[..., Columns]
"""`kernel(loop, *columns)`, which treats every point independently."""


def _restricted(kernel: Kernel, loop: Loop, columns: Columns, varied: tuple[int, ...]) -> Kernel:
    """The kernel as a function of the columns at the positions `varied` alone."""

    def function(*values: Array) -> Columns:
        changes = dict(zip(varied, values, strict=True))
        return list(kernel(loop, *(changes.get(i, column) for i, column in enumerate(columns))))

    return function


@dataclasses.dataclass(frozen=True)
class Tangent:
    """A kernel's forward derivative.

    It takes the columns, and then the tangents of those at the positions `varied`. It returns the
    tangents of all outputs, after the outputs themselves if `with_values` is set.
    """

    kernel: Kernel
    varied: tuple[int, ...]
    with_values: bool = False

    def __call__(self, loop: Loop, *arguments: Array) -> Columns:
        columns, tangents = arguments[: -len(self.varied)], arguments[-len(self.varied) :]
        function = _restricted(self.kernel, loop, columns, self.varied)
        values, slopes = jax.jvp(function, tuple(columns[i] for i in self.varied), tangents)
        return values + slopes if self.with_values else slopes


@dataclasses.dataclass(frozen=True)
class Cotangent:
    """A kernel's reverse derivative.

    It takes the columns, and then the cotangents of the outputs at the positions `used`. It returns
    the cotangents of the columns at the positions `varied`.
    """

    kernel: Kernel
    varied: tuple[int, ...]
    used: tuple[int, ...]

    def __call__(self, loop: Loop, *arguments: Array) -> Columns:
        columns, cotangents = arguments[: -len(self.used)], arguments[-len(self.used) :]
        # The taped loop serves reverse mode alone, with no other derivative inside or around it.
        is_alone = loop is repeat_forward and not isinstance(self.kernel, Tangent | Cotangent)
        inner_loop: Loop = repeat_reverse if is_alone else repeat
        function = _restricted(self.kernel, inner_loop, columns, self.varied)

        def used_outputs(*values: Array) -> Columns:
            results = function(*values)
            return tuple(results[i] for i in self.used)

        results = jax.vjp(used_outputs, *(columns[i] for i in self.varied))[1](cotangents)
        # A point that the caller has masked adds nothing, though it may be NaN. Finite results
        # stay, since their derivatives in the cotangents are not 0.
        masked = functools.reduce(
            jnp.logical_and, ((x == 0).all(range(1, x.ndim)) for x in cotangents)
        )
        return [
            jnp.where(jnp.expand_dims(masked, range(1, x.ndim)) & ~jnp.isfinite(x), 0.0, x)
            for x in results
        ]


def nested_derivatives(kernel: Kernel) -> int:
    """How many times over the kernel has been differentiated."""
    if isinstance(kernel, Tangent | Cotangent):
        return 1 + nested_derivatives(kernel.kernel)
    return 0
