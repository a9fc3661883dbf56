"""The method that each of very many points needs, from a few of them.

To estimate every point's error would cost several times as much as to solve it. But the error is a
smooth function of a few dimensionless numbers: each shelf's drift, on a scale that is finest at
balance, and the logarithms of the loads, the sizes, the ratio of the lives and the odds of any
reserve age. So points are sorted into cells of those, and one point of each cell is held to a part
of the tolerance.
"""

import dataclasses
from collections.abc import Iterable

import jax
import numpy as np

from pisjax.model.system import System, dispersions, raveled, sizes_of
from pisjax.solver.accuracy import SMALL_VALUE, ErrorEstimator
from pisjax.solver.methods.exact import Exact
from pisjax.solver.methods.loewner import Loewner
from pisjax.solver.orders import first_within, warn_if_missed

_CELL = 0.6  # a cell's side
_THIN_LAYER = 1e-3  # of the life
_MARGIN = 3.0  # for the points of a cell that are harder than its probe


def _candidates(system: System) -> list[Exact | Loewner]:
    """The methods to choose from, with the fewest states first. They are few: each is compiled."""
    higher = [Exact(), Exact(14), Exact(20), Exact(26)]
    if sizes_of(system):
        return [*map(Exact, (3, 4, 5, 6, 8)), *higher]
    return [*(Loewner(np.asarray(pairs), pairs) for pairs in (2, 3, 4)), *higher]


@dataclasses.dataclass(frozen=True, eq=False)
class CellMethods:
    """The cells' keys, sorted, and the place among the candidates of the method that each needs."""

    keys: np.ndarray
    places: np.ndarray

    @classmethod
    def of(cls, systems: Iterable[System], tolerance: float) -> "CellMethods":
        """The methods for all the points of these systems, whose fields are columns.

        Warns:
            AccuracyWarning: If no order meets the tolerance at some point.
        """
        keys, parts = np.zeros(0, np.uint64), []
        for system in systems:
            cells, first = np.unique(_cells(system), return_index=True)
            is_new = ~np.isin(cells, keys)
            parts.append(raveled(system, system.shape, first[is_new]))
            keys = np.concatenate([keys, cells[is_new]])
        probes = jax.tree.map(lambda *columns: np.concatenate(columns), *parts)

        estimator, rtol = ErrorEstimator(probes, is_many=True), tolerance / _MARGIN
        candidates = _candidates(probes)
        places, ratios = first_within(estimator, candidates, rtol, rtol * SMALL_VALUE)
        if len(keys):
            best = candidates[places[ratios.argmax()]]
            warn_if_missed(best.order, ratios.max() / _MARGIN, tolerance)
        return cls(np.sort(keys), places[np.argsort(keys)])

    def serving(self, system: System) -> Exact | Loewner:
        """The method that serves all of a system's points."""
        places = self.places[np.searchsorted(self.keys, _cells(system))]
        return _candidates(system)[places.max(initial=0)]


def _cells(system: System) -> np.ndarray:
    """A key for each point's cell."""
    life, life_b = system.shelf_life, system.life_b
    drift_b = system.supply_b - system.demand_b
    drift_a = system.supply_a - system.demand_a + np.minimum(drift_b, 0.0)
    loads = system.supply_a * life, system.demand_a * life, system.supply_b * life_b
    dispersion_a, dispersion_b = dispersions(system)
    scales = [
        np.arcsinh(drift_a * life / dispersion_a),
        np.arcsinh(drift_b * life_b / dispersion_b),
        np.log(life_b / life),
        *(np.log(load + 0.1) for load in (*loads, system.demand_b * life_b)),
    ]
    if system.reserve_age is not None:  # on a scale that is finest at both ends
        share = np.minimum(system.reserve_age / life, 1.0)
        scales.append(np.log((share + _THIN_LAYER) / (1 - share + _THIN_LAYER)))
    key = np.zeros(system.shape, np.uint64)
    # The first have under 64 values each, and a size has under 16.
    for count, coordinates in ((64, scales), (16, map(np.log, sizes_of(system).values()))):
        for x in coordinates:
            key = key * np.uint64(count) + (np.round(x / _CELL) % count).astype(np.uint64)
    return key
