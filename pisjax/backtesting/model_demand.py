"""The model's own demand, on which a plan is simulated."""

import numpy as np

from pisjax.backtesting.demand import RandomDemand
from pisjax.backtesting.demand_process import DemandProcess, in_unit
from pisjax.simulation.shelves import Shelves

_DAYS_A_LIFE, _LIVES_A_PASS = 10, 40  # of the model's demand


class ModelDemand(DemandProcess):
    """Demand as the model has it, drawn afresh, which makes a backtest a simulation.

    Unlike that of `pisjax.simulate`, its work does not grow with the units.
    """

    def __init__(self, shelves: Shelves, seed: int, draw_set: int = 0) -> None:
        super().__init__(seed, draw_set)
        self._shelves, self._day = shelves, shelves.life.min() / _DAYS_A_LIFE
        self.days = np.arange(_DAYS_A_LIFE * _LIVES_A_PASS)
        self.demand = RandomDemand(in_unit(shelves, self._day), len(self.days))
