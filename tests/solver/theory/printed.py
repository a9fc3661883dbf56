"""The paper's formulas as they are printed, in multiprecision, and other things the tests share."""

import mpmath as mp
import numpy as np

import pisjax as pj
from tests.processes import ROOT


def table(name):
    path = ROOT / "tests" / "data" / f"{name}.csv"
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def system(supply_a, demand_a, supply_b, demand_b, life=1.0):
    """A system from rates per shelf life."""
    return pj.System(
        supply_a=supply_a / life,
        demand_a=demand_a / life,
        supply_b=supply_b / life,
        demand_b=demand_b / life,
        shelf_life=life,
    )


def central_differences(function, x, step=1e-5):
    x = np.asarray(x, float)
    moves = np.eye(len(x)) * step
    return np.stack([(function(x + h) - function(x - h)) / (2 * step) for h in moves], axis=-1)


def assert_agrees(batches, expected, floor=0.0):
    """Batch means, along the first axis, are within 4.5 standard errors of `expected`."""
    batches = np.asarray(batches, float)
    error = batches.std(0, ddof=1) / np.sqrt(len(batches))
    assert np.all(np.abs(batches.mean(0) - expected) <= 4.5 * error + floor)


def atom(lam, mu):
    """Theorem 3."""
    return 1 / (mu + 1) if lam == mu else (lam - mu) / (lam * mp.exp(lam - mu) - mu)


def on_transform(alpha, lam, mu):
    """Theorem 7."""
    plus, minus = alpha + lam - mu, alpha - lam + mu
    nu = mp.sqrt(plus**2 + 4 * mu * alpha)
    return (nu + plus + mp.exp(nu) * (nu - plus)) / (nu - minus + mp.exp(nu) * (nu + minus))


def on_moment(order, lam, mu):
    """A derivative of Theorem 7, by Cauchy's integral on a tiny circle."""
    with mp.workdps(int((order + 8) * (12 + max(lam - mu, 0) / 2.3))):
        lam, mu, nodes = mp.mpf(lam), mp.mpf(mu), order + 8
        radius = mp.mpf("7.7e-5") / (1 + lam) * mp.exp(min(mu - lam, 0))
        circle = [radius * mp.expjpi(mp.mpf(2 * j) / nodes) for j in range(nodes)]
        total = sum(on_transform(-theta, lam, mu) / theta**order for theta in circle)
        return float(mp.re(total) / nodes * mp.factorial(order))


def matrices(supply, demand, generator, r):
    """(21) and (22), which for one state are (3) and (4): Q at 0, Q, Q at 1, and R."""
    n, r = len(demand), mp.mpf(r)
    lower, q, upper, rates = (mp.zeros(2 * n) for _ in range(4))
    for i in range(n):
        for j in range(n):
            q[i, j] = lower[n + i, n + j] = generator[i][j]
        q[i, i] -= demand[i]
        q[i, n + i] = demand[i]
        q[n + i, i], q[n + i, n + i] = r * supply, -r * supply
        lower[n + i, i] = supply
        lower[n + i, n + i] -= supply
        upper[i, i], upper[i, n + i] = -r, r
        rates[i, i], rates[n + i, n + i] = 1, -r
    return lower, q, upper, rates


def _steps(matrix, parts):
    """exp(matrix·x) at x = 0, 1/parts, …, 1."""
    step, powers = mp.expm(matrix / parts), [mp.eye(matrix.rows)]
    for _ in range(parts):
        powers.append(powers[-1] * step)
    return powers


def stationary(lower, q, upper, rates, parts):
    """Propositions 2 and 9: the atoms, and the density at x = 0, 1/parts, …, 1."""
    size, inverse = q.rows, rates**-1
    bordered = mp.zeros(size + 1)  # its last column integrates the density
    bordered[:size, :size] = inverse * q
    bordered[:size, size] = inverse * mp.ones(size, 1)
    powers = _steps(bordered, parts)
    equations = lower * powers[-1][:size, :size] + upper
    equations[:, 0] = mp.ones(size, 1) + lower * powers[-1][:size, size]
    atoms = mp.lu_solve(equations.T, mp.eye(size)[:, 0]).T
    density = [(atoms * lower * power[:size, :size] * inverse).tolist()[0] for power in powers]
    return np.array(atoms.tolist()[0], float), np.array(density, float)


def first_passage(q, rates, r, alpha, parts):
    """Propositions 6 and 10, at x = 0, 1/parts, …, 1."""
    n, alpha = q.rows // 2, mp.mpmathify(alpha)
    powers = _steps(rates**-1 * (alpha * mp.eye(2 * n) - q), parts)
    m, kappa = powers[-1], r / (alpha + r)
    start = mp.ones(2 * n, 1)
    start[:n, 0] = (
        (m[:n, :n] - kappa * m[n:, :n]) ** -1 * (kappa * m[n:, n:] - m[:n, n:]) * mp.ones(n, 1)
    )
    return np.array([[complex(x) for x in power * start] for power in powers])
