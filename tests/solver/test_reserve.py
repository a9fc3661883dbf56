"""A reserve age: against multiprecision values, simulations, and its two limits.

reserve.csv has 20 systems that were solved in 800-bit arithmetic. reserve.json has ten synthetic
banks, each simulated unit by unit for 60 million events.
"""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pisjax as pj
from pisjax.solver.shelf import batches
from pisjax.solver.shelf.two_layers import flows_with_reserve
from tests.marks import full, slow, study
from tests.processes import ROOT
from tests.solver.cases import BATCH, FIELDS, batch, hard_points, hard_sizes, table, worst_errors

ROWS = table("reserve")
RESULTS = "stock_a", "lost_a", "lost_b", "outdated_a", "substituted"
BANKS = json.loads((ROOT / "tests/data/reserve.json").read_text())
BANK = pj.System(supply_a=25, demand_a=20, supply_b=30, demand_b=30, reserve_age=0.3)
SIZED = BANK.replace(delivery_size_a=3, request_size_a=2, delivery_size_b=1.5, request_size_b=2.5)


def with_ages(system, ages):
    return system.replace(reserve_age=np.resize(ages, BATCH) * system.shelf_life)


def reference():
    return with_ages(batch(ROWS[list(FIELDS[:4])].tolist()), ROWS["reserve_age"])


def network_of(bank):
    names = "demand", "supply", "delivery_size", "request_size", "reserve_age"
    numbers = {name: bank[name] for name in names}
    return pj.Network(types=list(bank["substitutes"]), substitutes=bank["substitutes"], **numbers)


@pytest.mark.parametrize(("method", "rtol"), [(None, 1e-4), full(pj.Exact(20), 2e-7)])
def test_the_multiprecision_values(method, rtol):
    found = pj.solve(reference(), method)
    for name in RESULTS:
        np.testing.assert_allclose(getattr(found, name)[: len(ROWS)], ROWS[name], rtol=rtol)


@pytest.mark.slow
@pytest.mark.full
def test_the_error_estimate_covers_the_error():
    found, error = pj.solve(reference()), pj.estimate_error(reference())
    for name in RESULTS:
        missed = np.abs(getattr(found, name)[: len(ROWS)] - ROWS[name])
        # The estimate leaves out rounding, which is why no more than ten digits are ever trusted.
        allowed = getattr(error, name)[: len(ROWS)] + (ROWS["uncertainty"] + 1e-10) * ROWS[name]
        assert (missed <= allowed).all(), name


@pytest.mark.parametrize("points", [hard_points, slow(hard_sizes)])
def test_the_two_ends_are_no_reserve_and_two_separate_shelves(points):
    for seed in range(study(1, 10)):
        system = points(BATCH, seed)
        ages = np.resize([0, 0, 1, 1.5], BATCH)
        found = pj.solve(with_ages(system, ages))
        assert worst_errors(found, pj.solve(system))[ages == 0].max() < 1e-7
        alone = pj.solve(system.replace(demand_b=np.zeros(BATCH)))
        for name in ("stock_a", "lost_a", "outdated_a", "age_a", "substituted"):
            ours, theirs = (getattr(x, name)[ages >= 1] for x in (found, alone))
            np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-15)
        np.testing.assert_allclose(found.lost_b[ages >= 1], found.rerouted[ages >= 1], 1e-7, 1e-15)


def test_a_level_that_is_trapped_at_the_reserve_keeps_its_small_losses():
    """With no supply of B, the density is e^(δx) in each layer, and needs no matrix."""
    surplus, shortage = np.meshgrid([3, 40, 300, 5000], [2, 50, 250, 900, 4000, 1e5])
    supply, age = 100 + surplus.ravel(), 0.6
    rows = [(x, 100, 0, x - 100 + more) for x, more in zip(supply, shortage.ravel(), strict=True)]
    found = pj.solve(with_ages(batch(rows), age))
    down, up = np.exp(-surplus.ravel() * age), np.exp(-shortage.ravel() * (1 - age))
    mass = down / supply + (1 - down) / surplus.ravel() + (1 - up) / shortage.ravel()
    assert (100 * down / supply / mass)[down > 0].min() < 1e-75
    np.testing.assert_allclose(found.lost_a[: len(rows)], 100 * down / supply / mass, rtol=1e-7)
    np.testing.assert_allclose(found.outdated_a[: len(rows)], up / mass, rtol=1e-7)


def test_units_are_conserved_however_seldom_b_runs_out():
    random = np.random.default_rng(0)
    demand_a, demand_b = 10 ** random.uniform(0, 3, (2, BATCH))
    surplus_a, surplus_b = random.uniform(0, 20, BATCH), random.uniform(10, 150, BATCH)
    system = batch(np.stack([demand_a + surplus_a, demand_a, demand_b + surplus_b, demand_b], 1))
    found = pj.solve(with_ages(system, random.random(BATCH)))
    assert found.rerouted.min() < 1e-50
    np.testing.assert_allclose(found.lost_b + found.substituted, found.rerouted, rtol=1e-9)
    used = demand_a - found.lost_a + found.substituted
    np.testing.assert_allclose(used + found.outdated_a, system.supply_a, rtol=1e-9)


def test_an_age_that_is_known_to_be_zero_costs_nothing():
    plain = BANK.replace(reserve_age=None)

    def program(system):
        return str(jax.make_jaxpr(lambda: pj.solve(system, pj.PA()))())

    assert program(plain.replace(reserve_age=0)) == program(plain) != program(BANK)
    shaped = jax.eval_shape(lambda: pj.solve(plain.replace(reserve_age=np.zeros(3)), pj.PA()))
    assert shaped.lost.shape == (3,)


@pytest.mark.parametrize("method", [slow(pj.PA()), *map(full, [pj.EA(), pj.M3A(), pj.SmoothPH()])])
def test_the_approximate_methods_honour_it(method):
    system = BANK.replace(supply_b=0)  # B passes on a Poisson stream, so every method is exact
    expected = pj.solve(with_ages(batch([(25, 20, 0, 30)]), 0.3))
    for name, value in pj.solve(system, method).as_dict().items():
        np.testing.assert_allclose(value, getattr(expected, name)[0], rtol=1e-8, atol=1e-15)


@pytest.mark.parametrize(
    ("system", "method"), [slow(BANK, pj.PA()), full(BANK, None), full(SIZED, pj.Exact(3))]
)
def test_derivatives_agree_with_differences_up_to_both_ends(system, method):
    def losses(x):
        found = pj.solve(system.replace(supply_a=25 * x[0], reserve_age=x[1]), method)
        return jnp.log(found.lost_a) + 3 * found.lost_b + found.age_a

    def with_gradient(x):
        value, gradient = jax.value_and_grad(losses)(x)
        return jnp.append(value, gradient), jnp.append(value, gradient)

    derivatives = jax.jit(jax.jacfwd(with_gradient, has_aux=True))
    for age, h in ((0.0, 1e-5), (0.3, 1e-5), (1.0, -1e-5)):
        x = np.array([1.0, age])
        slopes, here = derivatives(x)
        np.testing.assert_allclose(slopes[0], here[1:], rtol=1e-9)
        for axis, step in enumerate(h * np.eye(2)):
            once, twice = (derivatives(x + count * step)[1] for count in (1, 2))
            difference = (4 * once - twice - 3 * here) / (2 * h)
            np.testing.assert_allclose(slopes[:, axis], difference, rtol=1e-4, atol=1e-6)


@pytest.mark.slow
def test_two_types_with_sizes_match_their_simulations():
    banks = [bank for bank in BANKS if bank["graph"] == "two"]  # their types are B and then A

    def column(name, type_):
        return np.resize([bank[name][type_] for bank in banks], BATCH)

    names = "supply", "demand", "delivery_size", "request_size"
    numbers = {f"{name}_{x}": column(name, i) for name in names for i, x in enumerate("ba")}
    lives = {"shelf_life": np.ones(BATCH), "shelf_life_b": np.ones(BATCH)}
    found = pj.solve(pj.System(**numbers, **lives, reserve_age=column("reserve_age", 1)))
    for index, bank in enumerate(banks):
        pairs = [("substituted", 0, found.substituted)]
        for name in ("lost", "outdated", "stock"):
            pairs += [(name, i, getattr(found, f"{name}_{x}")) for i, x in enumerate("ba")]
        for name, type_, values in pairs:
            assert abs(values[index] - bank["mean"][name][type_]) < 4 * bank["stderr"][name][type_]


@pytest.mark.parametrize("graphs", [slow(["abo"]), full(["abo", "red-cells"])])
def test_networks_are_near_their_simulations(graphs):
    errors = []
    for bank in (bank for bank in BANKS if bank["graph"] in graphs):
        found = pj.solve(network_of(bank))
        errors.append(abs(np.log(found.lost / bank["mean"]["all_lost"])))
        assert abs(np.log(found.by_type.lost[-1] / bank["mean"]["lost"][-1])) < np.log(1.3)
        assert found.outdated == pytest.approx(bank["mean"]["all_outdated"], rel=0.01)
    assert np.median(errors) < np.log(1.1) and max(errors) < np.log(1.5)


@pytest.mark.slow
@pytest.mark.full
def test_a_networks_two_ends():
    network = network_of([bank for bank in BANKS if bank["graph"] == "abo"][-1])
    last = network.types[-1]
    nearly_none = pj.solve(network.replace(reserve_age={last: 1e-12}))
    plain = pj.solve(network.replace(reserve_age=None))
    np.testing.assert_allclose(nearly_none.by_type.lost, plain.by_type.lost, rtol=1e-8)
    closed = pj.solve(network.replace(reserve_age={last: 1})).by_type[last]
    sizes = network.delivery_size[-1], network.request_size[-1]
    alone = batches.flows(network.supply[-1], network.demand[-1], 1.0, *sizes)
    np.testing.assert_allclose([closed.lost, closed.stock], [alone.unmet, alone.stock], rtol=1e-7)


@pytest.mark.slow
def test_the_closed_form_is_the_fluid_with_a_steady_spill():
    random = np.random.default_rng(1)
    supply, own, others = 10 ** random.uniform(-1, 3, (3, BATCH))
    delivery, request = 1 + random.exponential(2, (2, BATCH))
    life = random.uniform(0.5, 4, BATCH)
    age = life * np.append([0, 1], random.random(BATCH - 2))
    found, chances = jax.jit(flows_with_reserve)(supply, own, others, life, delivery, request, age)
    system = batch(np.stack([supply, own, 0 * own, others, life, life], 1)).replace(
        delivery_size_a=delivery, request_size_a=request, reserve_age=age
    )
    fluid = pj.solve(system.replace(delivery_size_b=np.ones(BATCH), request_size_b=request))
    ours = found.stock, found.outdated, found.unmet, found.aged / found.issued, *chances
    theirs = fluid.stock_a, fluid.outdated_a, fluid.lost, fluid.age_a, fluid.loss_a, fluid.loss_b
    np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-200)


def test_only_a_last_shelf_can_keep_a_reserve():
    bank = pj.Network.red_cells(demand=3, reserve_age={"O-": 0.5})
    assert bank.reserve_age.tolist() == [0] * 7 + [0.5]
    assert pj.Network.plasma(demand=3, reserve_age={"AB": 0.5}).reserve_age.sum() == 0.5
    for ages, culprit in (({"O+": 0.5}, r"O\+"), (0.5, r"AB\+")):
        with pytest.raises(pj.InputError, match=f"for .O-. alone.*{culprit}. can keep no reserve"):
            bank.replace(reserve_age=ages)
    with pytest.raises(pj.InputError, match=r"reserve_age of .O-. must be finite and 0 or more"):
        bank.replace(reserve_age={"O-": -1})


@pytest.mark.parametrize("system", [slow(BANK), slow(SIZED)], ids=["single", "sized"])
def test_the_simulator_agrees(system):
    lives = {"shelf_life_b": 1.0}
    wide = jax.tree.map(lambda x: np.full(BATCH, x), system.replace(**lives))
    expected = pj.solve(wide)
    run = pj.simulate(system, horizon=3e4, key=jax.random.key(0))
    for name, mean in run.mean.as_dict().items():
        assert abs(mean - getattr(expected, name)[0]) < 4 * getattr(run.stderr, name), name


def test_a_sample_path_lends_no_young_unit():
    path = pj.distributions.sample_path(SIZED, horizon=300, key=jax.random.key(0))
    ages = (path.a.departure - path.a.arrival)[path.a.issued]
    for_b = np.isin(path.a.departure[path.a.issued], path.b.unmet)
    assert ages[for_b].min() >= 0.3 > ages[~for_b].min()
    refused = path.a.unmet[np.isin(path.a.unmet, path.b.unmet)]
    assert 0.29 < path.a.age(refused).max() < 0.3


@pytest.mark.parametrize(("system", "method"), [slow(BANK, pj.EA()), full(SIZED, None)])
def test_the_distributions_have_the_means_of_solve(system, method):
    x, w = np.polynomial.legendre.leggauss(40)
    for age in (0.3, 1.0):
        bank, laws = system.replace(reserve_age=age), pj.distributions
        found, pmf = pj.solve(bank, method), laws.stock_pmf(bank, method)
        np.testing.assert_allclose([pmf.sum(), pmf @ np.arange(len(pmf))], [1, found.stock_a])
        ages = np.append(age * (1 + x) / 2, age + (1 - age) * (1 + x) / 2)
        weights = np.append(age * w / 2, (1 - age) * w / 2)
        issued = weights * laws.issue_age_density(bank, ages, method)
        np.testing.assert_allclose([issued.sum(), issued @ ages], [1, found.age_a])
        below = laws.issue_age_cdf(bank, ages, method)
        np.testing.assert_allclose(weights @ (1 - below), found.age_a)
        np.testing.assert_allclose(laws.issue_age_quantile(bank, below, method), ages, rtol=1e-6)


@pytest.mark.parametrize("name", ["on_moment", "time_to_empty_moment"])
def test_the_moments_refuse_it(name):
    with pytest.raises(pj.InputError, match=f"{name} cannot honour reserve_age.*sample_path"):
        getattr(pj.distributions, name)(BANK)
