"""From the counts of independent replications to estimates and their standard errors.

Every field is a ratio of two totals, R = ΣY/ΣX, where X is the time or a count. Over n
replications the delta method gives it the variance n Σ(Y − RX)² / ((n − 1)(ΣX)²). The stock is the
time that departing units spent on the shelf, per unit of time.
"""

from typing import NamedTuple

import numpy as np

from pisjax.fields import FIELDS
from pisjax.model import PERFORMANCE_FIELDS, Performance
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

    def of_two_types(self) -> dict[str, Ratio]:
        """The fields of `Performance`."""
        a, b = ({f"{k}_{end}": x for k, x in self.by_type[i].items()} for i, end in enumerate("ab"))
        return {name: (self.total | a | b)[name] for name in PERFORMANCE_FIELDS}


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
            "lost": (short, time),
            "loss": (short, total(requested, wanted)),
            "outdating": (expired, total(issued + outdated, supplied)),
            "age": (total(issued_age, issues * life), total(issued, issues)),
        }
        return {name: _ratio(*totals) for name, totals in ratios.items()}

    return Estimates(measures(list(types)), [measures([type_]) for type_ in types])


def interval(
    mean: Performance, stderr: Performance, replications: int, confidence: float
) -> tuple[Performance, Performance]:
    """Student's, cut off at 0, and for a fraction at 1."""
    from scipy.special import stdtrit

    t, low, high = stdtrit(replications - 1, (1 + confidence) / 2), {}, {}
    for name, value in mean.as_dict().items():
        margin, ceiling = t * getattr(stderr, name), 1.0 if FIELDS[name].unit == "share" else None
        low[name], high[name] = (value - margin).clip(0.0), (value + margin).clip(0.0, ceiling)
    return Performance(**low), Performance(**high)
