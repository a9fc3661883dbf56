"""A network's values against closed forms, the two-type solver and simulations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pisjax as pj
from tests import processes
from tests.marks import full, study
from tests.solver.reference_networks import CASES, network_of

TOTALS = ("lost", "loss", "outdating", "substituted", "substitution", "age")


def test_shelves_without_arrows_are_the_closed_forms():
    supply, demand, life = np.array([[25, 0, 7, 3], [20, 4, 7, 0], [1, 2, 30, 5]], float)
    found = pj.solve(pj.Network(types=list("wxyz"), supply=supply, demand=demand, shelf_life=life))
    alone = pj.shelf.averages(supply, demand, life)
    expected = alone.stock, alone.outdated, demand * alone.empty, alone.age * (supply * demand > 0)
    values = [getattr(found.by_type, name) for name in ("stock", "outdated", "lost", "age")]
    np.testing.assert_allclose(values, expected, rtol=1e-7, atol=1e-9)
    assert not found.is_approximate and found.substituted == 0


def as_system(x):
    names = ["supply_a", "supply_b", "demand_a", "demand_b", "shelf_life", "shelf_life_b"]
    names += [f"{kind}_size_{end}" for kind in ("delivery", "request") for end in "ab"]
    found = pj.solve(pj.System(**dict(zip(names, x, strict=False))))
    by_type = [getattr(found, f"{name}_{end}") for name in ("stock", "lost") for end in "ab"]
    return jnp.stack([*(getattr(found, name) for name in TOTALS), *by_type])


def as_network(x):
    names = "supply", "demand", "shelf_life", "delivery_size", "request_size"
    numbers = dict(zip(names, x.reshape(-1, 2), strict=False))
    found = pj.solve(pj.Network(types=["A", "B"], substitutes={"B": ["A"]}, **numbers))
    totals = jnp.stack([getattr(found, name) for name in TOTALS])
    return jnp.concatenate([totals, found.by_type.stock, found.by_type.lost])


WITH_SIZES = [
    [25, 30, 20, 30, 1, 1, 1, 1, 1, 1],
    [6.4, 3.7, 6, 4, 42, 30, 2, 1.5, 1.2, 3],
    [12, 0, 5, 6, 3, 3, 1.5, 1.5, 2, 2],
    [3, 9, 0, 10, 5, 2, 1.1, 2, 1.1, 1.4],
]
# The last two are hard for fixed poles: balance at high rates, and a short life with few units.
SINGLE_UNITS = [
    *(point[:6] for point in WITH_SIZES),
    [7000.3, 7000, 7000, 7000, 42, 42],
    [0.00983, 0.6729, 0.003227, 8.789, 1, 0.1038],
]


@pytest.mark.slow
@pytest.mark.parametrize("points", [full(WITH_SIZES), SINGLE_UNITS], ids=["sizes", "single units"])
def test_two_types_are_the_system_in_values_and_gradients(points):
    both = [
        jax.jit(jax.jacfwd(lambda x, f=f: (f(x),) * 2, has_aux=True))
        for f in (as_system, as_network)
    ]
    for point in jnp.array(points, float):
        (slopes, values), (our_slopes, ours) = (function(point) for function in both)
        np.testing.assert_allclose(ours, values, rtol=1e-3, atol=1e-9)
        np.testing.assert_allclose(our_slopes, slopes, rtol=1e-3, atol=1e-7)


@pytest.mark.slow
def test_the_reference_networks():
    found = [pj.solve(network_of(case)) for case in CASES]

    def factors(name):
        ratios = [
            getattr(x, name) / case["mean"][f"all_{name}"]
            for x, case in zip(found, CASES, strict=True)
            if case["mean"][f"all_{name}"] > 15 * case["stderr"][f"all_{name}"]
        ]
        return np.exp(np.abs(np.log(ratios)))

    assert all(x.is_approximate for x in found)
    assert (np.quantile(factors("lost"), [0.5, 0.9, 1]) < [1.05, 1.25, 1.7]).all()
    assert factors("outdated").max() < 1.25


def random_networks(bank, count):
    random, shape = np.random.default_rng(0), (count, len(bank.types))
    life = 10 ** random.uniform(-1, 2, (count, 1)) * random.uniform(0.3, 1, shape)
    load = 10 ** random.uniform(-1, 5, (count, 1)) * random.uniform(0, 1, shape) ** 2
    demand = load / life.max(1, keepdims=True)
    near = 1 + random.normal(size=shape) / np.sqrt(1 + load) / 2
    supply = demand * np.choose(
        random.integers(3, size=shape), [1.0, near.clip(0, 2), random.uniform(0, 2, shape)]
    )
    demand, supply = (x * (random.random(shape) > 0.15) for x in (demand, supply))
    sizes = 1 + random.exponential(2, (2, *shape)) * (random.random((2, count, 1)) < 0.6)
    return bank.replace(
        demand=demand, supply=supply, shelf_life=life, delivery_size=sizes[0], request_size=sizes[1]
    )


@pytest.mark.slow
def test_random_networks_are_finite_conserve_units_and_have_the_gradients_of_differences():
    many = random_networks(pj.Network.red_cells(demand=1), study(200, 2000))

    def score(network):
        found = pj.solve(network)
        return (
            found.loss
            + found.outdating
            + found.substitution
            + found.age / network.shelf_life.max(),
            found,
        )

    evaluate = jax.jit(jax.vmap(jax.value_and_grad(score, has_aux=True)))
    (_, found), slopes = evaluate(many)
    assert all(np.isfinite(x).all() for x in jax.tree.leaves((found, slopes)))
    assert all((x >= 0).all() for x in jax.tree.leaves(found))
    assert (found.by_type.loss + found.by_type.substitution <= 1 + 1e-12).all()
    supply, demand = many.supply.sum(1), many.demand.sum(1)
    np.testing.assert_allclose(supply - found.outdated, demand - found.lost, rtol=1e-8, atol=1e-7)

    # A third of all supplies equal their demands. A rate of 0 and a size of 1 stay put.
    random = np.random.default_rng(1)
    move = jax.tree.map(lambda x: 1e-7 * x * (x != 1) * random.normal(size=x.shape), many)
    ahead, behind = (
        evaluate(jax.tree.map(lambda x, d, s=s: x + s * d, many, move))[0][0] for s in (1, -1)
    )
    expected = sum(
        (g * d).sum(1) for g, d in zip(*map(jax.tree.leaves, (slopes, move)), strict=True)
    )
    np.testing.assert_allclose((ahead - behind) / 2, expected, rtol=1e-3, atol=1e-11)


def test_the_program_does_not_grow_with_the_arrows():
    def size(count):
        types = list("abcdef")
        lists = {x: types[i + 1 :][: 1 if i < count else 0] for i, x in enumerate(types)}
        bank = pj.Network(types=types, substitutes=lists, demand=1)
        return str(jax.make_jaxpr(pj.solve)(bank)).count("\n")

    assert size(5) == pytest.approx(size(2), rel=0.01)


SHARDED = """
import numpy as np, pisjax as pj
from jax.sharding import AxisType, NamedSharding
bank = pj.Network(types=list("ABO"), substitutes={"A": ["O"], "B": ["O"]}, demand=[9, 3, 11])
supply = np.linspace(8, 14, 12).reshape(4, 3)
supply[3, 0] = -1
loss = jax.jit(lambda supply: pj.solve(bank.replace(supply=supply)).loss)
expected = loss(supply)
assert np.isnan(expected).tolist() == [False] * 3 + [True]
for kind in (AxisType.Auto, AxisType.Explicit):
    mesh = jax.make_mesh((2,), ("x",), axis_types=(kind,))
    with jax.set_mesh(mesh):
        found = loss(jax.device_put(supply, NamedSharding(mesh, jax.P("x"))))
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    assert found.sharding.spec == jax.P("x"), found.sharding
"""


@pytest.mark.slow
@pytest.mark.internals
def test_a_sharded_batch_stays_sharded_and_a_bad_point_is_nan():
    processes.python(processes.X64 + SHARDED, JAX_NUM_CPU_DEVICES=2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pisjax.AccuracyWarning")
def test_simulate_agrees_with_the_reference():
    case = CASES[2]
    run = pj.simulate(network_of(case), horizon=1e5, key=jax.random.key(0))
    for name in ("lost", "outdated", "stock", "substituted"):
        error = np.hypot(getattr(run.stderr.by_type, name), np.array(case["stderr"][name]))
        assert (
            abs(getattr(run.mean.by_type, name) - np.array(case["mean"][name])) <= 4 * error
        ).all()
    low, high = run.interval()
    assert low.loss < run.mean.loss < high.loss < 1.05 * low.loss


@pytest.mark.slow
def test_the_hessian_is_the_slope_of_the_gradient():
    def lost(x):
        lists = {"A": ["O"], "B": ["O"]}
        numbers = {"demand": [9, 3, 11], "supply": x[:3], "shelf_life": x[3:]}
        return pj.solve(pj.Network(types=["A", "B", "O"], substitutes=lists, **numbers)).lost

    along = jax.jit(lambda x, way: jax.jvp(jax.grad(lost), (x,), (way,)))
    x, way = np.array([9.45, 3.15, 11.55, 5, 5, 5]), np.array([1, -0.5, 0.3, 0.7, 1, -1])
    up, down = (along(x + h * way, way)[0] for h in (1e-4, -1e-4))
    np.testing.assert_allclose(along(x, way)[1], (up - down) / 2e-4, rtol=1e-4, atol=1e-7)


@pytest.mark.slow
def test_shelf_b_with_sizes_has_second_derivatives():
    def total(supply):
        system = pj.System(demand_a=9, supply_b=supply, demand_b=3, shelf_life=5, request_size_b=2)
        return pj.Exact(3).environment(system).generator.sum()

    assert np.isfinite(jax.jit(jax.hessian(total))(3.15))


@pytest.mark.slow
def test_the_command_names_the_types_whose_loss_is_only_an_order_of_magnitude(pisjax, tmp_path):
    (tmp_path / "hub.csv").write_text(
        "type,substitutes,demand,supply\nA,O,9,14\nB,O,3,3\nO,,11,11\n"
    )
    said = pisjax("solve --network hub.csv --shelf-life 5 --format json").stderr
    assert "The loss of A is under 0.1%" in said
