"""SmoothPH and its planning problem in plain NumPy and SciPy, sharing no code with pisjax.

A problem is a dict of floats: the demands and lives, `cost_*`, any of `TARGETS`, and the bounds.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.special

TARGETS = ("loss", "loss_a", "loss_b", "outdating", "age")
Problem = dict[str, float]

# The Taylor coefficients of F(w) = (√w/2) coth(√w/2), and of F' and -F''/2.
_F = np.polynomial.Polynomial(
    scipy.special.bernoulli(36)[::2] / scipy.special.factorial(np.arange(0, 37, 2))
)
_G1, _G2 = _F.deriv().coef[::-1].tolist(), (-_F.deriv(2) / 2).coef[::-1].tolist()


def _slopes(drift: float) -> tuple[float, float]:
    """F' and -F''/2 at w = drift²."""
    x = abs(drift)
    if x < 2:
        g1, g2 = (functools.reduce(lambda s, c: s * x * x + c, g) for g in (_G1, _G2))
        return g1, g2
    coth = 1 / math.tanh(x / 2)
    bend = x / 2 / math.sinh(x / 2) ** 2 if x < 700 else 0.0
    return (coth - bend) / (4 * x), (coth + bend - x * bend * coth) / (16 * x**3)


def _runs_out(drift: float) -> float:
    return 1 / scipy.special.exprel(drift)


def _chain(supply: float, demand: float) -> tuple[np.ndarray, np.ndarray]:
    """B's generator and stationary law, in B's life. In the last state it is empty."""
    drift = supply - demand
    h0, (g1, g2) = _runs_out(drift), _slopes(drift)
    gain, deficit = 16 * supply * demand * g2, g1 - 4 * drift**2 * g2
    width = deficit + 1e-6 * g1
    x = min(max((gain / width - 1.2) / 1.8, 0.0), 1.0)
    matched = x**3 * (10 - 15 * x + 6 * x**2)
    a = 2 * (supply + demand) * g1 - 0.5
    s = (1 - matched) * math.hypot(drift, 15)
    if matched:  # elsewhere the divisor can be 0
        s += matched * a / (gain - deficit)
    c = s * (matched * a + (1 - matched) * (a + math.hypot(a, 0.05 * width / g1)) / 2)
    out = h0 + c
    rates = np.array([[0, s * c / out, out], [s * h0 / out, 0, 0], [supply, 0, 0]])
    weights = np.array([supply * h0 / out, supply * c / out, h0])
    return rates - np.diag(rates.sum(1)), weights / weights.sum()


def _shelf_a(
    supply: float, m: np.ndarray, pi: np.ndarray, demand: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
    """The atom at empty, the outdating, and ∫ f(x) (1, x) dx by state, in A's life."""
    eye, d = np.eye(3), np.diag(demand)
    a = np.zeros((12, 12))
    a[:3, :3], a[:3, 3:6], a[3:6, :3], a[3:6, 3:6] = m - d, -d, supply * eye, supply * eye
    doublings = max(0, math.ceil(math.log2(np.abs(a).sum(1).max() + 1e-9)))
    h = 0.5**doublings
    a *= h
    a[:3, 6:9] = a[6:9, 9:] = eye
    p = scipy.linalg.expm(a)
    w = np.hstack([p[:6, 6:9] * h, (p[:6, 6:9] - p[:6, 9:]) * h * h])
    td = np.linalg.inv(p[3:6, 3:6])
    ru, rd = -p[:3, 3:6] @ td, td @ p[3:6, :3]
    tu, wu, wd = p[:3, :3] + ru @ p[3:6, :3], w[:3] + ru @ w[3:], td @ w[3:]
    shift = np.eye(6)
    for _ in range(doublings):
        shift[:3, 3:] = h * eye
        x = np.linalg.inv(eye - ru @ rd)
        up, down, z = tu @ x, td @ rd @ x, wu @ shift + ru @ wd
        wu, wd = wu + up @ z, wd @ shift + td @ wd + down @ z
        tu, td, ru, rd = up @ tu, (td + down @ ru) @ td, ru + up @ ru @ td, rd + down @ tu
        ru += np.outer(1 - (ru + tu).sum(1), pi)
        rd += np.outer(1 - (rd + td).sum(1), pi)
        h *= 2
    b0, b1 = supply * (eye - ru) - m, eye - rd
    if supply - pi @ demand > 1:
        k = td @ np.linalg.inv(b0)
        top = pi @ np.linalg.inv(b1 - supply * k @ tu + pi[None])
        atom = top @ k
    else:
        k = supply * tu @ np.linalg.inv(b1)
        atom = pi @ np.linalg.inv(b0 - k @ td + pi[None])
        top = atom @ k
    w = supply * atom @ wu + top @ wd
    total = atom.sum() + w[:3].sum()
    return atom / total, top.sum() / total, w[:3] / total, w[3:] / total


def measures(problem: Problem, supply_a: float, supply_b: float) -> dict[str, float]:
    """`cost`, and each of `TARGETS`."""
    demand_a, demand_b, life = problem["demand_a"], problem["demand_b"], problem["shelf_life"]
    life_b = problem.get("shelf_life_b", life)
    load, drift = supply_b * life_b, (supply_b - demand_b) * life_b
    m, pi = _chain(load, demand_b * life_b)
    b_stocked = pi[:2].sum()
    b_age = 0.5 + drift / 12 if abs(drift) < 1e-3 else (_runs_out(-drift) - 1) / drift
    demand = np.array([demand_a, demand_a, demand_a + demand_b])
    atom, expiring, stocked, aged = _shelf_a(supply_a * life, m * life / life_b, pi, demand * life)

    lost_a, lost_b = demand_a * atom.sum(), demand_b * atom[2]
    outdated = expiring / life + supply_b * _runs_out(-drift) / (_runs_out(drift) + load)
    stock = stocked.sum() + supply_a * life * aged.sum() + b_stocked * (1 + load * b_age)
    amounts = {
        "supply_a": supply_a,
        "supply_b": supply_b,
        "holding": stock,
        "outdated": outdated,
        "lost": lost_a + lost_b,
        "substituted": demand_b * stocked[2],
    }
    shares = {
        "loss": (lost_a + lost_b, demand_a + demand_b),
        "loss_a": (lost_a, demand_a),
        "loss_b": (lost_b, demand_b),
        "outdating": (outdated, supply_a + supply_b),
        "age": (
            demand @ aged * life + demand_b * b_stocked * b_age * life_b,
            demand @ stocked + demand_b * b_stocked,
        ),
    }
    cost = sum(problem.get(f"cost_{name}", 0.0) * amount for name, amount in amounts.items())
    return {"cost": cost} | {
        k: part / whole if whole else 0.0 for k, (part, whole) in shares.items()
    }


def excess(problem: Problem, found: dict[str, float]) -> float:
    """The largest fraction by which a target is exceeded. Negative if all have room."""
    return max((found[name] / problem[name] - 1 for name in TARGETS if name in problem), default=-1)


class Solution(NamedTuple):
    """Where SLSQP ended: the two supply rates, their cost, and their `excess` over the targets."""

    rates: np.ndarray
    cost: float
    excess: float


def box(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest rates."""
    longest = max(problem["shelf_life"], problem.get("shelf_life_b", 0))
    lower = np.array([problem.get(f"min_supply_{x}", 0.0) for x in "ab"])
    upper = np.array([problem.get(f"max_supply_{x}", np.inf) for x in "ab"])
    return lower, np.minimum(upper, 1e6 / longest)


def starts(problem: Problem) -> Iterator[np.ndarray]:
    """Each shelf a little over its own demand; then ways to move B's demand to A, and a deficit."""
    demand_a, demand_b, life = problem["demand_a"], problem["demand_b"], problem["shelf_life"]
    for moved, spare_a, spare_b in (
        (0, 3, 3),
        (1, 5, 0),
        (0.5, 3, 0),
        (0, 12, -2),
        (0, 1, 10),
        (0, -2, -2),
    ):
        rates = (
            demand_a + moved * demand_b + spare_a / life,
            (1 - moved) * demand_b + spare_b / life,
        )
        yield np.clip(rates, *box(problem))


def slsqp(problem: Problem, start: np.ndarray) -> Solution:
    """SLSQP with finite differences, on log targets, with the rates counted in units a life."""
    life, (lower, upper) = problem["shelf_life"], box(problem)
    names = [name for name in TARGETS if name in problem]

    def rates(z: np.ndarray) -> np.ndarray:
        return np.clip(start + z / life, lower, upper)

    @functools.cache  # so that the cost and the targets share each solve
    def at(*z: float) -> dict[str, float]:
        return measures(problem, *rates(np.array(z)).tolist())

    def room(z: np.ndarray) -> np.ndarray:
        return -np.log([max(at(*z)[name], 0) / problem[name] + 1e-12 for name in names])

    load = (problem["demand_a"] + problem["demand_b"]) * life
    result = scipy.optimize.minimize(
        lambda z: at(*z)["cost"] * life,
        np.zeros(2),
        method="SLSQP",
        bounds=scipy.optimize.Bounds((lower - start) * life, (upper - start) * life),
        constraints=[{"type": "ineq", "fun": room}] if names else [],
        # The model's rounding error grows with the load, and the best difference step with it.
        options={"ftol": 1e-7, "eps": 1e-7 + 3e-9 * load},
    )
    found = at(*result.x)
    return Solution(rates(result.x), found["cost"], excess(problem, found))


def best_slsqp(problem: Problem) -> Solution:
    """The cheapest answer from `starts` that meets the targets to 1e-6, or else the nearest."""
    answers = [slsqp(problem, start) for start in starts(problem)]
    met = [answer for answer in answers if answer.excess <= 1e-6]
    return min(met, key=lambda a: a.cost) if met else min(answers, key=lambda a: a.excess)
