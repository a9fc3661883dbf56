"""From the counts of independent replications to estimates and their standard errors.

Every field is a ratio of two totals, R = ΣY/ΣX, where X is the time or a count. Over n
replications the delta method gives it the variance n Σ(Y − RX)² / ((n − 1)(ΣX)²). The stock is the
time that departing units spent on the shelf, per unit of time.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from pisjax.fields import FIELDS, RESULTS
from pisjax.model import PERFORMANCE_FIELDS, Performance, System
from pisjax.network import Network
from pisjax.network_performance import MEASURES, performance_from
from pisjax.simulation.shelves import Shelves, Tally
from pisjax.substitutes import served_by

_LEAST_SHARERS = 15  # with a total from fewer replications, its mean is too skewed for Student's t


class Ratio(NamedTuple):
    """One field. It is `rare` if it rests on events that few replications saw."""

    mean: float
    stderr: float
    rare: bool


class Estimates(NamedTuple):
    """Each measure by its name, for all types together and for each."""

    total: dict[str, Ratio]
    by_type: list[dict[str, Ratio]]

    def measures(self, system: System | Network) -> dict[str, Ratio]:
        """The leaves of the system's performance in order. A network's are named as "loss[3]"."""
        if isinstance(system, Network):
            each = list(enumerate(self.by_type))
            by_type = {f"{name}[{index}]": x[name] for name in MEASURES for index, x in each}
            return {name: self.total[name] for name in MEASURES} | by_type
        a, b = ({f"{k}_{end}": x for k, x in self.by_type[i].items()} for i, end in enumerate("ab"))
        return {name: (self.total | a | b)[name] for name in PERFORMANCE_FIELDS}


def performance_of(
    system: System | Network, found: Sequence[Mapping[str, Ratio]], part: str
) -> Any:
    """The "mean" or the "stderr" of the `measures` at each of a system's points, in NumPy."""
    leaves = (
        len(MEASURES) * (1 + len(system.types)) if isinstance(system, Network) else len(RESULTS)
    )
    values = [[getattr(ratio, part) for ratio in point.values()] for point in found]
    vector = np.reshape(np.array(values, float), (*system.shape, leaves))
    if isinstance(system, Network):
        return jax.tree.map(lambda x: x[()], performance_from(vector, system.types))
    return Performance(*np.moveaxis(vector, -1, 0))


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
    sharers = 1 / np.sum((top.values / top.values.sum()) ** 2) if mean else 0.0
    return Ratio(mean, stderr, bool(sharers < min(_LEAST_SHARERS, 0.6 * n)))


def estimate(shelves: Shelves, tally: Tally, length: float) -> Estimates:
    """From replications that were each measured for `length`."""
    issued, issued_age, outdated, requested, substituted, lost = map(np.asarray, tally)
    types, life = range(len(shelves.substitutes)), shelves.life
    supplied, wanted = shelves.supply > 0, shelves.demand > 0
    issues = supplied & [wanted[served_by(shelves.substitutes, shelf)].any() for shelf in types]
    # What was never seen would have come a batch at a time.
    delivered, asked = supplied * shelves.sizes[0], wanted * shelves.sizes[1]
    may_turn = asked * [bool(others) for others in shelves.substitutes]
    may_be_served = asked * [supplied[list(others)].any() for others in shelves.substitutes]
    time = _Total(np.full(issued.shape[1], length), length)

    def measures(among: list[int]) -> dict[str, Ratio]:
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
        return {name: _ratio(*totals) for name, totals in ratios.items()}

    return Estimates(measures(list(types)), [measures([type_]) for type_ in types])


def interval(mean: Any, stderr: Any, replications: int, confidence: float) -> tuple[Any, Any]:
    """Student's, for every field of a performance, cut off at 0, and for a fraction at 1."""
    from scipy.special import stdtrit

    t = stdtrit(replications - 1, (1 + confidence) / 2)

    def high(path: Any, value: Any, error: Any) -> Any:
        is_share = path[-1].name in FIELDS and FIELDS[path[-1].name].unit == "share"
        return (value + t * error).clip(0.0, 1.0 if is_share else None)

    low = jax.tree.map(lambda value, error: (value - t * error).clip(0.0), mean, stderr)
    return low, jax.tree.map_with_path(high, mean, stderr)
