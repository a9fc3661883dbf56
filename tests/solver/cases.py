"""Reference rows and seeded systems that the solver's tests share."""

import numpy as np

import pisjax as pj
from pisjax.model.fields import SIZES
from pisjax.solver.shelf.poisson import averages
from tests.processes import ROOT

FIELDS = ("supply_a", "demand_a", "supply_b", "demand_b", "shelf_life", "shelf_life_b")
BATCH = 48  # as many as exact.csv has; one batch size means one compilation a method


def table(name):
    path = ROOT / "tests" / "data" / f"{name}.csv"
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def batch(rows):
    """Rows of four to six fields as a system of BATCH points, repeated to fill it."""
    full = np.array([[*row, 1.0, 1.0][:6] for row in rows], float)
    assert len(full) <= BATCH
    return pj.System(**dict(zip(FIELDS, np.resize(full, (BATCH, 6)).T, strict=True)))


def exact_rows():
    rows = table("exact")
    return pj.System(**{name: rows[name] for name in FIELDS}), rows


def zero_drift(demand_a, supply_b, demand_b, life_b=1.0):
    """The supply of A that equals all the demand that A meets."""
    return demand_a + demand_b * np.asarray(averages(supply_b, demand_b, life_b).empty)


def hard_points(size, seed=0):
    """Rate × life from 1e-3 to 1e5, much of it at or next to balance, some B far oversupplied."""
    rng = np.random.default_rng(seed)
    supply_a, demand_a, supply_b, demand_b = 10 ** rng.uniform(-3, 5, (4, size))

    def near():
        return 1 + rng.choice([0, 0, 1e-15, -1e-12, 1e-9, -1e-9], size)

    supply_b = np.where(rng.random(size) < 0.4, demand_b * near(), supply_b)
    supply_b = np.where(rng.random(size) < 0.1, demand_b + rng.uniform(600, 9000, size), supply_b)
    life = 10 ** rng.uniform(-1, 2, size)
    ratio = np.where(rng.random(size) < 0.3, 2 ** rng.uniform(-2, 2, size), 1.0)
    balanced = zero_drift(demand_a, supply_b, demand_b, ratio) * near()
    supply_a = np.where(rng.random(size) < 0.4, balanced, supply_a)
    rates = (rate / life for rate in (supply_a, demand_a, supply_b, demand_b))
    return pj.System(**dict(zip(FIELDS, (*rates, life, life * ratio), strict=True)))


def any_systems(size, seed=0):
    """The whole allowed range. The first half has independent rates; the rest is near balance."""
    rng = np.random.default_rng(seed)
    ratio = np.where(rng.random(size) < 0.5, 10 ** rng.uniform(-1.5, 1.5, size), 1.0)
    most = 0.999e6 / np.maximum(ratio, 1)
    supply_a, demand_a, supply_b, demand_b = np.minimum(10 ** rng.uniform(-3, 6, (4, size)), most)

    def near(supply, demand):
        spread = np.where(rng.random(size) < 0.5, 10 ** rng.uniform(-1, 1.3, size), np.sqrt(demand))
        close = np.minimum(np.abs(demand + spread * rng.normal(size=size)), most)
        return np.where(np.arange(size) < size // 2, supply, close)

    supply_b = near(supply_b, demand_b)
    supply_a = near(supply_a, zero_drift(demand_a, supply_b, demand_b, ratio))
    columns = supply_a, demand_a, supply_b, demand_b, np.ones(size), ratio
    return pj.System(**dict(zip(FIELDS, columns, strict=True)))


def worst_errors(found, truth):
    """At each point, the largest relative error of a field. Values under 1e-8 count as that."""
    found, truth = (np.array(list(x.as_dict().values())) for x in (found, truth))
    return (np.abs(found - truth) / (np.abs(truth) + 1e-8)).max(0)


def hard_sizes(size, seed=0):
    """Rate × life from 1e-3 to the limit, sizes from 1 to 1,000, and many shelves near balance."""
    rng = np.random.default_rng(seed)
    supply_a, demand_a, supply_b, demand_b = 10 ** rng.uniform(-3, 5.3, (4, size))
    sizes = np.where(rng.random((4, size)) < 0.25, 1.0, 1000 ** (rng.random((4, size)) ** 2))
    ratio = np.where(rng.random(size) < 0.4, 2 ** rng.uniform(-6, 1, size), 1.0)

    def near(rate):
        drift = rng.choice([0, 0, 1e-9, 1, 10], size) * rng.normal(size=size)
        return np.maximum(rate + drift, 0)

    supply_b = np.where(rng.random(size) < 0.5, near(demand_b), supply_b)
    balanced = near(demand_a + np.maximum(demand_b - supply_b, 0))
    supply_a = np.where(rng.random(size) < 0.5, balanced, supply_a)
    rates = np.stack([supply_a, demand_a, supply_b, demand_b]) * (rng.random((4, size)) > 0.02)
    life = 10 ** rng.uniform(-1, 2, size)
    fields = dict(zip(FIELDS, (*(rates / life), life, life * ratio), strict=True))
    return pj.System(**fields, **dict(zip(SIZES.values(), sizes, strict=True)))
