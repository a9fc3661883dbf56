"""Small daily banks whose least cost is known, and a policy's cost on fresh demand.

`data/optima.csv` and `data/fees.csv` have banks with their optimum by relative value iteration.
`data/dcl.csv` has the cases and costs of Temizöz, Imdahl, Dijkman, Lamghari-Idrissi and van
Jaarsveld, Deep Controlled Learning for Inventory Control (EJOR, 2025). `data/published.csv` has:

    de_moor     De Moor's cases, with the optima of Farrington et al., Going faster to see further
                (2025), Table 3, as transcribed in NimaMan/invman;
    hendrix_*   Hendrix's cases, with the profits in the tests of joefarrington/viso_jax;
    mirjalili   Mirjalili's platelets, with the parameters of joefarrington/mdpax, and optima by
                value iteration that are not published;
    zipkin      Zipkin, Operations Research 56(5), 2008, Tables 3 and 4.
"""

import csv
import dataclasses
import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array
from scipy import stats

import pisjax as pj
from pisjax import daily
from pisjax.daily.replay import Policy

PolicyClass = type[daily.BaseStock | daily.ReorderPoint | daily.WeightedStock | daily.NeuralPolicy]

_REFERENCE = Path(__file__).parent / "data"
_MOST = 200  # units in a day
_DISCOUNTED_DAYS = (1 - 0.99**365) / 0.01  # in De Moor's costs
_ENDLESS_LIFE = {"poisson": 12, "geometric": 24}  # days, in which none of Zipkin's units expires


class DemandLaw(NamedTuple):
    """The chances that a day has 0, 1, … requests for one type's oldest unit, and its newest.

    The first may have a row for each weekday.
    """

    oldest_first: np.ndarray
    newest_first: np.ndarray | None = None


@dataclasses.dataclass(frozen=True)
class Case:
    """A bank with its costs, the law of each type's demand, and the best known cost of a day.

    Attributes:
        life_left: As in `Days`.
        is_by_chance: Whether the days have a key.
        profit: The best profit of a day, where that is what was published. A gap is a share of it.
    """

    bank: daily.Bank
    costs: pj.Costs
    laws: list[DemandLaw]
    best: float
    life_left: Callable[[Array], Array] | None = None
    is_by_chance: bool = False
    profit: float | None = None

    def days(self, runs: int, length: int, seed: int) -> daily.Days:
        """So many independent runs of synthetic demand, each from a Monday on."""
        random = np.random.default_rng(seed)

        def drawn(law: np.ndarray | None) -> np.ndarray:
            units = np.zeros((runs, length), np.float32)
            rows = () if law is None else np.atleast_2d(law)
            for first, chances in enumerate(rows):
                days = units[:, first :: len(rows)]
                days[:] = random.choice(len(chances), days.shape, p=chances)
            return units

        oldest, newest = np.moveaxis(np.array([[*map(drawn, law)] for law in self.laws]), 0, -1)
        has_newest = any(law.newest_first is not None for law in self.laws)
        return daily.Days(
            oldest + newest,
            newest_first=newest if has_newest else None,
            life_left=self.life_left,
            weekday=np.arange(length) % 7 if self.laws[0].oldest_first.ndim > 1 else None,
            key=jax.random.key(seed) if self.is_by_chance else None,
        )

    def trained(
        self, kind: PolicyClass, seed: int = 0, runs: int = 256, length: int = 1000
    ) -> Policy:
        """A policy of this class, trained with the default settings on so many runs of days."""
        days, keys = self.days(runs, length, seed), jax.random.split(jax.random.key(seed))
        if kind is daily.NeuralPolicy:
            start = kind.initial(self.bank, days, key=keys[0])
        else:
            start = kind.initial(self.bank, days)
        return daily.train(start, self.bank, days, self.costs, key=keys[1])

    def gap(
        self, policy: Policy, runs: int = 1024, length: int = 4000, seed: int = 0
    ) -> tuple[float, float]:
        """The fraction that a policy costs over `best` on fresh demand, and its standard error."""
        days = self.days(runs, length, 10**6 + seed)
        found, whole = daily.evaluate(policy, self.bank, days, self.costs), self.profit or self.best
        return (float(found.mean) - self.best) / whole, float(found.stderr) / whole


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


def _texts(name: str) -> list[dict[str, str]]:
    with (_REFERENCE / name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _rows(name: str) -> list[dict[str, float]]:
    return [{k: float(x or "nan") for k, x in row.items()} for row in _texts(name)]


def _numbers(text: str) -> np.ndarray:
    return np.array(text.split(";"), float)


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


def temizoz() -> list[Case]:
    """The 81 cases of Temizöz et al. (2025), each with the cost of their policy."""
    cases = []
    for x in _rows("dcl.csv"):
        bank = daily.Bank(shelf_life=x["life"], lead_time=int(x["lead_time"]))
        shares = x["oldest_first_share"], 1 - x["oldest_first_share"]
        oldest, newest = (two_moment_law(4 * part, x["deviation"] ** 2 * part) for part in shares)
        costs = pj.Costs(lost=100, outdated=100)
        cases.append(Case(bank, costs, [DemandLaw(oldest, newest)], x["dcl"]))
    return cases


def fees() -> list[Case]:
    """Four banks that pay a fee for each delivery, with their optimum from value iteration."""
    cases = []
    for x in _rows("fees.csv"):
        bank = daily.Bank(shelf_life=x["life"], lead_time=int(x["lead_time"]))
        prices = {name: x[f"cost_{name}"] for name in ("lost", "outdated", "holding", "delivery")}
        law = DemandLaw(negative_binomial(x["demand"], x["variance"]))
        cases.append(Case(bank, pj.Costs(**prices), [law], x["least_cost"]))
    return cases


def published(model: str) -> list[Case]:
    """The cases of "de_moor", "zipkin", "hendrix_one", "hendrix_two" or "mirjalili"."""
    readers = {"de_moor": _de_moor, "zipkin": _zipkin, "mirjalili": _mirjalili}
    read = readers.get(model, _hendrix)
    return [read(row) for row in _texts("published.csv") if row["model"] == model]


def de_moor(life: int, lead_time: int) -> Case:
    """De Moor's case of this size in which the oldest unit is issued first, and waste costs 7."""
    name = f"m{life}/exp{2 if lead_time == 1 else 6}"
    return next(_de_moor(row) for row in _texts("published.csv") if row["case"] == name)


def _bank(row: dict[str, str], **settings: object) -> daily.Bank:
    settings.setdefault("shelf_life", float(row["shelf_life"]))
    if row["max_order"]:
        settings["max_order"] = _numbers(row["max_order"])
    return daily.Bank(lead_time=int(row["lead_time"]), **settings)


def _de_moor(row: dict[str, str]) -> Case:
    law = np.diff(stats.gamma.cdf(np.arange(_MOST + 1) - 0.5, float(row["mean_a"])))
    none = np.ones(1)
    demand = DemandLaw(none, law) if row["issuing"] == "lifo" else DemandLaw(law, none)
    costs = pj.Costs(
        supply=float(row["unit_cost"]),
        lost=float(row["lost_cost"]),
        outdated=float(row["waste_cost"]),
        holding=float(row["holding_cost"]),
    )
    return Case(_bank(row), costs, [demand], float(row["optimum"]) / _DISCOUNTED_DAYS)


def _zipkin(row: dict[str, str]) -> Case:
    mean = float(row["mean_a"])
    law = negative_binomial(mean, mean if row["demand"] == "poisson" else mean * (1 + mean))
    costs = pj.Costs(lost=float(row["lost_cost"]), holding=float(row["holding_cost"]))
    bank = _bank(row, shelf_life=_ENDLESS_LIFE[row["demand"]])
    return Case(bank, costs, [DemandLaw(law)], float(row["optimum"]))


def _hendrix(row: dict[str, str]) -> Case:
    """A profit is the price of all demand, less the cost where a lost unit costs its price."""
    means = [float(row[name]) for name in ("mean_a", "mean_b") if row[name]]
    names = {}
    if len(means) == 2:
        chance = float(row["substitution_probability"])
        names = {"types": ["A", "B"], "substitutes": {"B": {"A": chance}}}
    price, profit = float(row["price"]), float(row["optimum"])
    return Case(
        _bank(row, **names),
        pj.Costs(supply=float(row["unit_cost"]), lost=price),
        [DemandLaw(negative_binomial(mean, mean)) for mean in means],
        best=price * sum(means) - profit,
        is_by_chance=len(means) == 2,
        profit=profit,
    )


def _mirjalili(row: dict[str, str]) -> Case:
    other = {name: _numbers(x) for name, x in (part.split("=") for part in row["other"].split())}
    sizes, means = other["n"][:, None], _numbers(row["mean_a"])[:, None]
    under = stats.nbinom.cdf(np.arange(20), sizes, sizes / (sizes + means))
    law = np.diff(under, prepend=0, append=1)  # a demand over 20 counts as 20
    constant, slope = (np.float32([[0, *other[name]]]) for name in ("c0", "c1"))

    def life_left(order: Array) -> Array:
        return jax.nn.softmax(constant + slope * order[:, None])

    holding = float(row["holding_cost"])
    costs = pj.Costs(
        lost=float(row["lost_cost"]),
        outdated=float(row["waste_cost"]) + holding,  # a unit that expires was held too
        holding=holding,
        delivery=float(row["fixed_cost"]),
    )
    best = float(row["optimum"])
    return Case(_bank(row), costs, [DemandLaw(law)], best, life_left, is_by_chance=True)
