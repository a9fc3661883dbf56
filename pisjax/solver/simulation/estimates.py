"""From the counts of independent replications to estimates and their standard errors.

Every field is a ratio of two totals, R = ΣY/ΣX, where X is the time or a count. Over n
replications the delta method gives it the variance n Σ(Y − RX)² / ((n − 1)(ΣX)²). The stock is the
time that departing units spent on the shelf, per unit of time.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, TypeVar, overload

import jax
import numpy as np
from jaxtyping import ArrayLike, Float

from pisjax._support.arrays import EitherArray
from pisjax.model.by_type import Key, Shelves, performance_like
from pisjax.model.fields import FIELDS
from pisjax.model.network import MEASURES, Network, NetworkPerformance
from pisjax.model.substitutes import served_by
from pisjax.model.system import PERFORMANCE_FIELDS, Performance, System

# If fewer replications than this make up a total, its mean is too skewed for Student's t.
_LEAST_EFFECTIVE = 15

Result = TypeVar("Result", bound=Performance | NetworkPerformance)


class Tally(NamedTuple):
    """The units counted in each replication: three counts by shelf, and three by type requested.

    Attributes:
        issued: Given out.
        issued_age: The sum of their ages.
        outdated: Expired.
        requested: Asked for.
        substituted: Of those, served from another shelf.
        lost: Of those, served from none.
    """

    issued: Float[ArrayLike, "types replications"]
    issued_age: Float[ArrayLike, "types replications"]
    outdated: Float[ArrayLike, "types replications"]
    requested: Float[ArrayLike, "types replications"]
    substituted: Float[ArrayLike, "types replications"]
    lost: Float[ArrayLike, "types replications"]


class Ratio(NamedTuple):
    """One field's estimate. It is `rare` if it rests on events that few replications saw."""

    mean: float
    stderr: float
    rare: bool


Estimates = dict[Key, Ratio]


def field_keys(system: System | Network) -> list[Key]:
    """The measure and the type of each number in the system's performance, in order."""
    if isinstance(system, Network):
        each = itertools.product(MEASURES, range(len(system.types)))
        return [*((name, None) for name in MEASURES), *each]
    keys: list[Key] = []
    for field in PERFORMANCE_FIELDS:
        measure, _, letter = field.partition("_")
        keys.append((measure, "ab".index(letter) if letter else None))
    return keys


@overload
def performance_of(system: System, found: Sequence[Estimates], part: str) -> Performance: ...
@overload
def performance_of(
    system: Network, found: Sequence[Estimates], part: str
) -> NetworkPerformance: ...
def performance_of(
    system: System | Network, found: Sequence[Estimates], part: str
) -> Performance | NetworkPerformance:
    """The "mean" or the "stderr" of the estimates at each of a system's points, in NumPy."""
    keys = field_keys(system)
    values = [[getattr(point[key], part) for key in keys] for point in found]
    vector = np.reshape(np.array(values, float), (*system.shape, len(keys)))
    return jax.tree.map(lambda x: x[()], performance_like(system, vector))


class _Total(NamedTuple):
    """A sum for each replication, and the size of one term: 0 if the rates allow none."""

    values: np.ndarray
    unit: float


def _ratio(top: _Total, bottom: _Total) -> Ratio:
    if top.unit == 0:
        return Ratio(0.0, 0.0, False)
    n, total = top.values.size, bottom.values.sum()
    if total == 0:
        return Ratio(0.0, np.inf, True)
    mean = top.values.sum() / total
    stderr = np.linalg.norm((top.values - mean * bottom.values) / total) * np.sqrt(n / (n - 1))
    # A run resolves no less than one event. Without this, seeing none would claim certainty.
    stderr = max(stderr, top.unit / total)
    # Kish's effective number: n if all replications add alike, and 1 if one gives everything.
    effective = 1 / np.sum((top.values / top.values.sum()) ** 2) if mean else 0.0
    return Ratio(mean, stderr, bool(effective < min(_LEAST_EFFECTIVE, 0.6 * n)))


def estimate(shelves: Shelves, tally: Tally, length: float) -> Estimates:
    """Every measure, in total and by type, from replications that were measured for `length`."""
    issued, issued_age, outdated, requested, substituted, lost = map(np.asarray, tally)
    types, life = range(len(shelves.substitutes)), shelves.life
    supplied, wanted = shelves.supply > 0, shelves.demand > 0
    lends = supplied if shelves.reserve_age is None else supplied & (shelves.reserve_age < life)
    is_asked = [wanted[served_by(shelves.substitutes, shelf)].any() for shelf in types]
    issues = (supplied & wanted) | (lends & is_asked)
    # What was never seen would have come a batch at a time.
    delivered = np.where(supplied, shelves.sizes[0], 0.0)
    asked = np.where(wanted, shelves.sizes[1], 0.0)
    has_substitute = [len(others) > 0 for others in shelves.substitutes]
    has_supplied_substitute = [lends[list(others)].any() for others in shelves.substitutes]
    may_turn = np.where(has_substitute, asked, 0.0)
    may_be_served = np.where(has_supplied_substitute, asked, 0.0)
    time = _Total(np.full(issued.shape[1], length), length)

    def measures(type_: int | None) -> Estimates:
        among = list(types) if type_ is None else [type_]

        def total(values: np.ndarray, units: np.ndarray) -> _Total:
            return _Total(values[among].sum(0), float(units[among].max()))

        expired, short = total(outdated, delivered), total(lost, asked)
        ratios = {
            "stock": (total(issued_age + life[:, None] * outdated, supplied * life), time),
            "outdated": (expired, time),
            "rerouted": (total((substituted + lost) * (may_turn > 0)[:, None], may_turn), time),
            "substituted": (total(substituted, may_be_served), time),
            "substitution": (total(substituted, may_be_served), total(requested, wanted)),
            "lost": (short, time),
            "loss": (short, total(requested, wanted)),
            "outdating": (expired, total(issued + outdated, supplied)),
            "age": (total(issued_age, issues * life), total(issued, issues)),
        }
        return {(name, type_): _ratio(*totals) for name, totals in ratios.items()}

    estimates = measures(None)
    for type_ in types:
        estimates.update(measures(type_))
    return estimates


def interval(
    mean: Result, stderr: Result, replications: int, confidence: float
) -> tuple[Result, Result]:
    """The ends of Student's t interval for every field, cut off at 0, and for a fraction at 1."""
    from scipy.special import stdtrit

    t = stdtrit(replications - 1, (1 + confidence) / 2)

    def high(
        path: Sequence[jax.tree_util.GetAttrKey], value: EitherArray, error: EitherArray
    ) -> EitherArray:
        is_share = path[-1].name in FIELDS and FIELDS[path[-1].name].unit == "share"
        return (value + t * error).clip(0.0, 1.0 if is_share else None)

    low = jax.tree.map(lambda value, error: (value - t * error).clip(0.0), mean, stderr)
    return low, jax.tree.map_with_path(high, mean, stderr)
