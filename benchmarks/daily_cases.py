"""Small daily banks whose least cost is known, and a policy's cost on fresh demand.

`data/optima.csv` has twelve banks with their optimum by relative value iteration. `data/dcl.csv`
has the cases and costs of Temizöz, Imdahl, Dijkman, Lamghari-Idrissi and van Jaarsveld, Deep
Controlled Learning for Inventory Control (EJOR, 2025).
"""

import csv
import dataclasses
import math
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from scipy import stats

import pisjax as pj
from pisjax import daily
from pisjax.daily.replay import Policy

PolicyClass = type[daily.BaseStock | daily.WeightedStock | daily.NeuralPolicy]

_REFERENCE = Path(__file__).parent / "data"
_MOST = 200  # units in a day
_WARM_UP = 50  # days


class DemandLaw(NamedTuple):
    """The chances that a day has 0, 1, … requests for one type's oldest unit, and its newest."""

    oldest_first: np.ndarray
    newest_first: np.ndarray


@dataclasses.dataclass(frozen=True)
class Case:
    """A bank with its costs, the law of each type's demand, and the best known cost of a day."""

    bank: daily.Bank
    costs: pj.Costs
    laws: list[DemandLaw]
    best: float

    def days(self, runs: int, length: int, seed: int) -> daily.Days:
        """So many independent runs of synthetic demand."""
        random = np.random.default_rng(seed)
        drawn = [[random.choice(len(x), (runs, length), p=x) for x in pair] for pair in self.laws]
        oldest, newest = np.moveaxis(np.array(drawn, np.float32), 0, -1)
        return daily.Days(oldest + newest, newest_first=newest)

    def trained(self, kind: PolicyClass, seed: int = 0) -> Policy:
        """A policy of this class, trained with the default settings on 256 runs of 1,000 days."""
        days, keys = self.days(256, 1000, seed), jax.random.split(jax.random.key(seed))
        if kind is daily.NeuralPolicy:
            start = kind.initial(self.bank, days, key=keys[0])
        else:
            start = kind.initial(self.bank, days)
        return daily.train(start, self.bank, days, self.costs, key=keys[1])

    def gap(
        self, policy: Policy, runs: int = 1024, length: int = 4000, seed: int = 0
    ) -> tuple[float, float]:
        """The fraction that a policy costs over `best` on fresh demand, and its standard error."""
        counts = daily.rollout(policy, self.bank, self.days(runs, _WARM_UP + length, 10**6 + seed))
        costs = self.costs
        supply = np.array([costs.supply_a, costs.supply_b])[: len(self.laws)]
        priced = zip(
            (supply, costs.lost, costs.outdated, costs.holding),
            (counts.ordered, counts.lost, counts.outdated, counts.stock),
            strict=True,
        )
        each = sum((x * np.mean(np.asarray(y)[:, _WARM_UP:], 1, float)).sum(1) for x, y in priced)
        return each.mean() / self.best - 1, each.std(ddof=1) / math.sqrt(runs) / self.best


def two_moment_law(mean: float, variance: float) -> np.ndarray:
    """The chances of 0, 1, … units, by the two-moment fit of Adan, van Eenige and Resing (1995).

    The variance must be at least the mean.
    """
    units = np.arange(_MOST)
    a = variance / mean**2 - 1 / mean if mean else 0
    if abs(a) < 1e-9:
        law = stats.poisson.pmf(units, mean)
    elif a < 1:  # two negative binomials
        k = math.floor(1 / a)
        q = ((1 + k) * a - math.sqrt(max((1 + k) * (1 - a * k), 0))) / (1 + a)
        p = (k + 1 - q) / (k + 1 - q + mean)
        law = q * stats.nbinom.pmf(units, k, p) + (1 - q) * stats.nbinom.pmf(units, k + 1, p)
    else:  # two geometric laws, each with half of the mean
        weights = (1 / (1 + a + sign * math.sqrt(a * a - 1)) for sign in (1, -1))
        law = sum(q * stats.nbinom.pmf(units, 1, 2 * q / (2 * q + mean)) for q in weights)
    return law / law.sum()


def negative_binomial(mean: float, variance: float) -> np.ndarray:
    """The chances of 0, 1, … units: negative binomial, or Poisson if the variance is too small."""
    if variance <= mean:
        return two_moment_law(mean, mean)
    law = stats.nbinom.pmf(np.arange(_MOST), mean**2 / (variance - mean), mean / variance)
    return law / law.sum()


def _rows(name: str) -> list[dict[str, float]]:
    with (_REFERENCE / name).open(encoding="utf-8") as file:
        return [{k: float(x or "nan") for k, x in row.items()} for row in csv.DictReader(file)]


def optima() -> list[Case]:
    """Twelve banks whose optimum is known from value iteration."""
    cases, none = [], np.ones(1)
    for x in _rows("optima.csv"):
        law = negative_binomial(x["demand_a"], x["variance_a"])
        laws = [DemandLaw(none, law) if x["newest_first"] else DemandLaw(law, none)]
        names = {}
        if x["demand_b"]:
            laws.append(DemandLaw(two_moment_law(x["demand_b"], x["demand_b"]), none))
            names = {"types": ["A", "B"], "substitutes": {"B": ["A"]}}
        bank = daily.Bank(shelf_life=x["life"], lead_time=int(x["lead_time"]), **names)
        prices = {name: x[f"cost_{name}"] for name in ("lost", "outdated", "holding")}
        costs = pj.Costs(supply_a=x["cost_a"], supply_b=x["cost_b"], **prices)
        cases.append(Case(bank, costs, laws, x["least_cost"]))
    return cases


def published() -> list[Case]:
    """The 81 cases of Temizöz et al. (2025), each with the cost of their policy."""
    cases = []
    for x in _rows("dcl.csv"):
        bank = daily.Bank(shelf_life=x["life"], lead_time=int(x["lead_time"]))
        shares = x["oldest_first_share"], 1 - x["oldest_first_share"]
        oldest, newest = (two_moment_law(4 * part, x["deviation"] ** 2 * part) for part in shares)
        costs = pj.Costs(lost=100, outdated=100)
        cases.append(Case(bank, costs, [DemandLaw(oldest, newest)], x["dcl"]))
    return cases
