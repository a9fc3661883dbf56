"""A phase-type law with three given moments and no atom at zero.

This is the Erlang-Coxian fit of Osogami and Harchol-Balter (Performance Evaluation 63, 2006): two
phases where they suffice, and otherwise their "Positive" solution. The moments come as the series

    H(α) = α/(1 - φ(α)) = h + (1 + a) α - b α² + …

of the transform φ, which keeps the digits that raw moments lose close to an exponential law. At
mean 1, where h = 1, the SCV is 1 + 2a and the third moment is 6((1 + a)² + b). The third moment
exceeds that of the gamma law with the same SCV by ε = 6b - 2a(1 + a).

Every case is one chain, whose length may be traced: an Erlang run, then a two-phase Coxian.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

Scalar = Float[Array, ""]

_FLAT = 1e-9  # moments this close to an exponential law's get one
_SLOWEST = 1e-7  # on the edge of a case a rate tends to 0, and the chain would fall apart
_TINY_SCV = 1e-4  # below this, rounding hides how many phases are needed


class Chain(NamedTuple):
    """`length` phases of rate `rate`, then one of rate `leave + onward`, then one of rate `last`.

    With chance `skip` it starts in the last phase. With chance `aside` it is instead a single phase
    of rate `aside_rate`.
    """

    leave: Array | float
    onward: Array | float
    last: Array | float
    length: Array | float = 0.0
    rate: Array | float = 1.0
    skip: Array | float = 0.0
    aside: Array | float = 0.0
    aside_rate: Array | float = 1.0

    def faster(self, factor: Scalar) -> "Chain":
        rates = ("leave", "onward", "last", "rate", "aside_rate")
        return self._replace(**{name: getattr(self, name) * factor for name in rates})


def _root(x: Scalar) -> Scalar:
    """The square root, with a finite derivative where two rates meet."""
    return jnp.where(x > 0, jnp.sqrt(jnp.where(x > 0, x, 1.0)), 0.0)


def _positive_root(square: ArrayLike, linear: Scalar, constant: Scalar) -> Scalar:
    """(√(linear² + 4·square·constant) - linear)/(2·square), without cancellation."""
    root, plus = _root(linear**2 + 4 * square * constant), linear > 0
    return jnp.where(plus, 2 * constant, root - linear) / jnp.where(plus, root + linear, 2 * square)


def _coxian(h: Array | float, a: Scalar, s: Scalar) -> Chain:
    """The two phases with H(α) = h + α + a s α/(α + s), and so with b = a/s."""
    leave = jnp.maximum(h + a * s, 0.0)
    onward = _positive_root(1.0, leave - s, a * s**2)
    return Chain(leave, onward, h * s / (leave + onward))


def _two_phases(h: Array | float, a: Scalar, b: Scalar, fastest: Scalar) -> Chain:
    a = jnp.where(b > 0, jnp.maximum(a, _SLOWEST * b), a)
    return _coxian(h, a, jnp.abs(a) / jnp.maximum(jnp.abs(b), jnp.abs(a) / fastest))


def _gamma(shape: Scalar) -> Chain:
    """Mean 1 and the moments of a gamma law, in max(⌈shape⌉, 2) phases."""
    length = jnp.maximum(jnp.ceil(shape) - 2, 0.0)
    rest = shape - length
    a = (1 / rest - 1) / 2
    return _coxian(shape / rest, a, 3 * shape / (rest * (1 + a)))._replace(
        length=length, rate=shape
    )


def _above_gamma(a: Scalar, b: Scalar, fastest: Scalar) -> Chain:
    """ε > 0. The Erlang run takes whole phases off the gamma law, and the Coxian gets all of ε."""
    scv, excess = 1 + 2 * a, 6 * b - 2 * a * (1 + a)
    length = jnp.floor(1 / scv)
    mean = jnp.maximum(1 - length - 2 * a * length, 1 / fastest)
    rest_a = jnp.maximum((scv / mean - 1) / 2, 0.0)
    rest_b = (excess / mean**3 + 2 * rest_a * (1 + rest_a)) / 6
    rest = _two_phases(1 / mean, rest_a, rest_b * mean, fastest)
    return rest._replace(length=length, rate=length / (1 - mean))


def _mixture_shape(a: Scalar, b: Scalar) -> Scalar:
    return 3 * b / (2 * a * (1 + a) ** 2 - 3 * b)


def _mixture(a: Scalar, b: Scalar, fastest: Scalar) -> Chain:
    """ε just below 0. Either a law with gamma moments, or one phase with w times its mean."""
    shape = _mixture_shape(a, b)
    w = (1 + 1 / shape) / 2
    shortfall = (2 * a * (1 + a) - 6 * b) / (2 * (1 + a))
    aside = shortfall / (a**2 + shortfall)
    speed = 1 - aside + aside * w
    return _gamma(shape)._replace(aside=aside, aside_rate=1 / w).faster(speed)


def _erlang_order(a: Scalar, b: Scalar) -> Scalar:
    """The least k at which Erlang(k) with an atom at zero has a lower m₁m₃/m₂² than the target."""
    above_one = jnp.maximum(0.5 + 1.5 * b / (1 + a) ** 2, _TINY_SCV)
    return jnp.maximum(jnp.floor(1 / above_one), 2.0)


def _convolution(a: Scalar, b: Scalar, fastest: Scalar) -> Chain:
    """ε < 0. An Erlang law that may be skipped, of overall mean x, and then one phase."""
    k = _erlang_order(a, b)
    kappa = 2 * (k + 2) / (3 * (k + 1))
    x = _positive_root(1 + a - kappa, a * (1 + a - 2 * kappa) + b, kappa * a**2)
    x = jnp.minimum(x, 1 - 1 / fastest)
    chance = jnp.minimum((k + 1) * x**2 / (2 * k * (a + x)), 1.0)
    rate = k * chance / x
    return Chain(0.0, rate, 1 / (1 - x), length=k - 1, rate=rate, skip=1 - chance)


class _Cases(NamedTuple):
    """Which form of the fit the moments call for. Exactly one holds at each point."""

    flat: Bool[Array, "..."]
    two_phases: Bool[Array, "..."]
    above_gamma: Bool[Array, "..."]
    mixture: Bool[Array, "..."]
    convolution: Bool[Array, "..."]


def _classify(h: Array, a: Array, b: Array) -> tuple[_Cases, Array]:
    """The case that applies, and its number of phases."""
    h, a, b = jax.lax.stop_gradient((h, a, b))
    unit_b, s = b * h, a / b
    leave = h + a * s
    in_series = (b < 0) & (leave >= 0) & (s - leave >= 2 * s * jnp.sqrt(-a))
    k = _erlang_order(a, unit_b)
    tests = [
        (jnp.abs(a) < _FLAT) & (jnp.abs(unit_b) < _FLAT),
        jnp.where(a >= 0, b > 0, in_series),
        3 * unit_b > a * (1 + a),
        1.5 * unit_b * (k + 1) > k * a * (1 + a) ** 2,
    ]
    scv = jnp.maximum(1 + 2 * a, _TINY_SCV)
    counts: list[ArrayLike] = [
        1.0,
        2.0,
        jnp.floor(1 / scv) + 2,
        jnp.ceil(_mixture_shape(a, unit_b)) + 1,
    ]
    index = jnp.select(tests, list(range(4)), 4)
    count = jnp.where(scv > _TINY_SCV, jnp.select(tests, counts, k + 1), 1 / _TINY_SCV)
    return _Cases(*(index == i for i in range(5))), count


def phases_needed(h: Array, a: Array, b: Array) -> Array:
    """How many phases match three moments. Counts above 10,000 are not resolved."""
    return _classify(h, a, b)[1].astype(int)


def fit(h: Scalar, a: Scalar, b: Scalar, phases: int, fastest: Scalar) -> Chain:
    """The fit in at most `phases` phases, of which there are at least two.

    Where it needs more, the mean is kept, and so is an SCV of at least 1/`phases`. On the edge of a
    case one rate tends to infinity; it is held near `fastest`, and the mean is still kept.
    """
    cases, count = _classify(h, a, b)
    chain = _gamma(1 / jnp.maximum(1 + 2 * a, 1 / phases)).faster(h)

    def take(case: Array, other: Chain) -> Chain:
        return jax.tree.map(lambda x, y: jnp.where(case, x, y), other, chain)

    # A case that does not apply gets moments of its own kind, to keep NaN out of the derivatives.
    longer: list[tuple[Array, Callable[[Scalar, Scalar, Scalar], Chain], float, float]] = [
        (cases.above_gamma, _above_gamma, -0.3, 0.0),
        (cases.mixture, _mixture, -0.3, -0.0701),
        (cases.convolution, _convolution, -0.3, -0.08),
    ]
    if phases > 2:
        for case, build, safe_a, safe_b in longer:
            case = case & (count <= phases)
            unit = jnp.where(case, a, safe_a), jnp.where(case, b * h, safe_b)
            chain = take(case, build(*unit, fastest / jnp.where(case, h, 1.0)).faster(h))
    two = cases.two_phases
    chain = take(two, _two_phases(h, jnp.where(two, a, 1.0), jnp.where(two, b, 1.0), fastest))
    return take(cases.flat, Chain(1.0, 0.0, h, skip=1.0))


def representation(
    chain: Chain, phases: int, spare_rate: Scalar
) -> tuple[Float[Array, " n"], Float[Array, " n"], Float[Array, " n"], Float[Array, " n"]]:
    """For each phase: its starting chance, rate to the next, rate of leaving, and mean time.

    The times are multiplied by `chain.last`, which can underflow. The chain ends in the last phase,
    the phase aside is the first, and spare phases, never entered, leave at `spare_rate`.
    """
    index = jnp.arange(phases)
    start = phases - 2 - chain.length
    run = (index >= start) & (index < phases - 2)
    first, last = index == phases - 2, index == phases - 1
    aside = (index == 0) & (start > 0) & (chain.aside > 0)
    through = 1 - chain.skip - chain.aside
    initial = through * (index == start) + chain.skip * last + chain.aside * aside
    onward = chain.rate * run + chain.onward * first
    leave = jnp.select(
        [run, first, last, aside], [0.0, chain.leave, chain.last, chain.aside_rate], spare_rate
    )
    visits = through * (run | first) + chain.aside * aside
    reaches_last = through * chain.onward / (chain.leave + chain.onward) + chain.skip
    times = visits * chain.last / jnp.where(last, 1.0, onward + leave) + reaches_last * last
    return initial, onward, leave, times
