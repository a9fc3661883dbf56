"""From the counts of independent replications to estimates and their standard errors.

Every field is a ratio of two totals, R = ΣY/ΣX, where X is the time or a count. Over n
replications the delta method gives it the variance n Σ(Y − RX)² / ((n − 1)(ΣX)²). The stock is the
time that departing units spent on the shelf, per unit of time.
"""

from typing import NamedTuple

import numpy as np

from pisjax.fields import FIELDS
from pisjax.model import Performance
from pisjax.simulation.events import Shelves, Tally

_LEAST_SHARERS = 15  # with a total from fewer replications, its mean is too skewed for Student's t


class Ratio(NamedTuple):
    """One field. It is `rare` if it rests on events that few replications saw."""

    mean: float
    stderr: float
    rare: bool


class _Total(NamedTuple):
    """A sum for each replication, and the size of one term: 0 if the rates allow none."""

    values: np.ndarray
    unit: float

    def plus(self, other: "_Total") -> "_Total":
        return _Total(self.values + other.values, max(self.unit, other.unit))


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


def estimate(shelves: Shelves, tally: Tally, length: float) -> dict[str, Ratio]:
    """Every `Performance` field, from replications that were each measured for `length`."""
    issued, issued_age, outdated, requested, lost = map(np.asarray, tally)
    supplied, wanted, life = shelves.supply > 0, shelves.demand > 0, shelves.life
    issues = supplied & np.array([wanted.any(), wanted[1]])
    time = _Total(np.full(issued.shape[1], length), length)

    def pair(values: np.ndarray, units: np.ndarray) -> dict[str, _Total]:
        a, b = _Total(values[0], float(units[0])), _Total(values[1], float(units[1]))
        return {"_a": a, "_b": b, "": a.plus(b)}

    stay = pair(issued_age + life[:, None] * outdated, supplied * life)
    # What was never seen would have come a batch at a time.
    delivered, asked = supplied * shelves.sizes[0], wanted * shelves.sizes[1]
    expired, short = pair(outdated, delivered), pair(lost, asked)
    rerouted = requested[1] - issued[1]
    ratios = {
        "rerouted": (_Total(rerouted, float(asked[1])), time),
        "substituted": (_Total(rerouted - lost[1], float(asked[1] * supplied[0])), time),
    }
    for shelf in ("_a", "_b"):
        ratios["stock" + shelf] = stay[shelf], time
        ratios["outdated" + shelf] = expired[shelf], time
    for shelf in ("_a", "_b", ""):
        ratios["lost" + shelf] = short[shelf], time
        ratios["loss" + shelf] = short[shelf], pair(requested, wanted)[shelf]
        ratios["outdating" + shelf] = expired[shelf], pair(issued + outdated, supplied)[shelf]
        ratios["age" + shelf] = pair(issued_age, issues * life)[shelf], pair(issued, issues)[shelf]
    return {name: _ratio(*totals) for name, totals in ratios.items()}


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
