"""The default method, its gradient and a plan never hang, and give the same answers everywhere."""

import json
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pisjax as pj
from pisjax._support import cores
from tests import processes
from tests.marks import full

SYSTEM = pj.System(supply_a=25, demand_a=20, supply_b=30, demand_b=30)
LOST, SLOPE = 0.159794842686, -0.08465209  # by benchmarks/reference, in multiprecision
BANK = pj.System(demand_a=25, demand_b=2, shelf_life=42)


def plan():
    return pj.optimize(BANK, pj.Costs(supply_a=1.3, supply_b=1), pj.Targets(loss=1e-4))


@pytest.mark.slow
@pytest.mark.internals
def test_values_gradients_and_plans_from_several_threads():
    many = SYSTEM.replace(supply_a=np.full(2048, 25.0))
    gradient = jax.jit(jax.grad(lambda system: pj.solve(system).lost.sum()))
    jobs = [
        (lambda: pj.solve(many).lost, LOST),
        (lambda: gradient(many).supply_a, SLOPE),
        (lambda: plan().cost, 34.636545),
    ]
    with ThreadPoolExecutor(6) as pool:
        results = [pool.submit(lambda job=job: np.asarray(job())) for job, _ in 4 * jobs]
    for result, (_, expected) in zip(results, 4 * jobs, strict=True):
        np.testing.assert_allclose(result.result(), expected, rtol=2e-6)


def fluid_and_markov(rate):
    stream = pj.markov.modulated([[-1.0, 1.0], [1.0, -1.0]], jnp.stack([rate, 2 * rate]))
    model = pj.markov.fluid_model(pj.markov.poisson(3.0), stream)
    return pj.fluid.stationary(model).density(0.5).sum() + pj.fluid.first_passage(model, 1.0).sum()


@pytest.mark.parametrize(
    "function",
    [
        lambda x: pj.solve(SYSTEM.replace(supply_b=x)).lost,
        lambda x: pj.solve(SYSTEM, pj.PhaseType([1, 0], -x * np.eye(2))).lost,
        pytest.param(fluid_and_markov, marks=pytest.mark.slow),
    ],
    ids=["Exact", "PhaseType", "fluid"],
)
@pytest.mark.internals
def test_no_lapack_call_has_a_batch(function):
    """That is what waits on XLA's own threads. A hang is a matter of chance, and this is not."""
    text = jax.jit(jax.vmap(jax.value_and_grad(function))).lower(np.arange(1.0, 4.0)).as_text()
    operands = re.findall(r"custom_call @lapack.* : \(tensor<([\dx]*)x[fc]", text)
    assert operands and all(len(shape.split("x")) == 2 for shape in operands)


ON_DEVICES = """
import json, re
import numpy as np
import pisjax as pj
from jax.sharding import AxisType, NamedSharding

count = jax.device_count()
system = pj.System(supply_a=25, demand_a=20, supply_b=30, demand_b=30)
supplies = np.full(64 * count, 25.0)

def lost(supply_a, demand_b):
    return pj.solve(system.replace(supply_a=supply_a, demand_b=demand_b)).lost

def total(supply_a, demand_b):
    each = lost(supply_a, demand_b)
    return each.sum(), each

found = {}
for kind in (AxisType.Explicit, AxisType.Auto):
    mesh = jax.make_mesh((count,), ("x",), axis_types=(kind,))
    sharded = jax.device_put(supplies, NamedSharding(mesh, jax.P("x")))
    results = [lost(sharded, 30.0)]
    with jax.set_mesh(mesh):
        both = jax.jit(jax.grad(total, (0, 1), has_aux=True)).lower(sharded, 30.0).compile()
        (slopes, shared), values = both(sharded, 30.0)
        bank = pj.System(demand_a=25, demand_b=2, shelf_life=42)
        plan = pj.optimize(bank, pj.Costs(supply_a=1.3, supply_b=1), pj.Targets(loss=1e-4))
    results += [values, slopes]
    found[kind.name] = {
        "shards": [[shard.data.shape for shard in x.addressable_shards] for x in results],
        "gathers": re.findall("all-gather|all-to-all", both.as_text()),
        "results": [np.asarray(x).tolist() for x in results],
        "shared": float(shared) / len(supplies),
        "cost": float(plan.cost),
    }
data = pj.sweep(system, {"supply_a": np.full(2048, 25.0)}, fields="lost")
print(json.dumps([found, data.lost.values.tolist()]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, full(8)])
@pytest.mark.internals
def test_a_sharded_batch_stays_sharded_and_a_sweep_and_a_plan_end(count):
    output = processes.python(processes.X64 + ON_DEVICES, JAX_NUM_CPU_DEVICES=count)
    found, swept = json.loads(output)
    np.testing.assert_allclose(swept, LOST, rtol=1e-8)
    up, down = (pj.solve(SYSTEM.replace(demand_b=30 + h)).lost for h in (1e-4, -1e-4))
    for own in found.values():
        assert own["shards"] == [[[64]] * count] * 3 and own["gathers"] == []
        for result, expected in zip(own["results"], (LOST, LOST, SLOPE), strict=True):
            np.testing.assert_allclose(result, expected, rtol=2e-6)
        assert own["shared"] == pytest.approx(float(up - down) / 2e-4, rel=1e-6)
        assert own["cost"] == pytest.approx(34.636545, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "supplies"),
    [
        ("--demand-a 2000 --demand-b 5000 --max-loss 0.0001%", None),
        ("--demand-a 700 --demand-b 700 --max-loss 0.001% --tolerance 1e-5", (700.058, 700.003)),
        ("--demand-a 25 --demand-b 2 --max-loss 0.01% --order 20", (25.129, 1.968)),
    ],
)
def test_a_plan_at_a_raised_order_ends(flags, supplies):
    line = f"optimize {flags} --shelf-life 42 --cost-a 1.3 --format json"
    done = processes.run([*processes.PISJAX, *line.split()])
    row = json.loads(done.stdout)
    assert done.returncode == 0 and row["order"] > 11 and row["digits"] >= 4
    assert row["loss"] == pytest.approx(row["max_loss"], rel=1e-4)
    if supplies:
        assert (row["supply_a"], row["supply_b"]) == pytest.approx(supplies, abs=1e-3)


def test_work_is_shared_in_order_within_a_limit_and_with_the_callers_settings(monkeypatch):
    def work(n):
        return n, threading.get_ident(), jax.enable_x64.value, cores.available()

    monkeypatch.setenv("PISJAX_CORES", "3")
    with jax.enable_x64(False):
        order, threads, x64, inner = zip(*cores.in_parallel(work, range(50)), strict=True)
    assert order == tuple(range(50)) and set(x64) == {False} and set(inner) == {1}
    assert len(set(threads)) <= 3 and threading.get_ident() not in threads
    with cores.limited(1):
        assert {x[1] for x in cores.in_parallel(work, range(5))} == {threading.get_ident()}
    monkeypatch.setenv("PISJAX_CORES", "many")
    with pytest.raises(pj.InputError, match="PISJAX_CORES"):
        cores.available()


@pytest.mark.parametrize("count", [1, 2])
def test_pieces_worked_on_ahead_share_a_generator_in_order(count):
    random = np.random.default_rng(0)
    with cores.limited(count):
        drawn = list(cores.one_ahead(random.random, range(40)))
    assert np.concatenate(drawn).tolist() == np.random.default_rng(0).random(780).tolist()


@pytest.mark.parametrize("count", [1, 2])
def test_only_a_spare_core_warms_up_and_its_error_is_dropped(count):
    threads = []

    def fail():
        threads.append(threading.get_ident())
        raise ValueError

    with cores.limited(count), cores.warming_up(fail):
        pass
    assert len(threads) == count - 1 and threading.get_ident() not in threads


@pytest.mark.slow
@pytest.mark.parametrize(
    "given", ["platelets.csv", full("records.csv --type-a=O- --type-b=A- --reserve")]
)
def test_the_error_estimate_that_a_plan_warms_up_is_the_one_that_it_uses(given):
    command = [*processes.PISJAX, "plan", *given.split(), "--shelf-life=4", "--max-loss=1%"]
    done = processes.run(command, processes.ROOT / "examples", JAX_LOG_COMPILES=1, PISJAX_CORES=2)
    assert done.returncode == 0 and done.stderr.count("XLA compilation of jit(_solve)") == 1


def test_a_long_piece_stops_once_another_has_failed():
    def work(n):
        while n:
            cores.stop_if_abandoned()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(cores.in_parallel(work, range(2), cores=2))


@pytest.mark.slow
def test_a_simulation_of_several_points_is_the_same_on_any_number_of_cores():
    def stocks(count):
        with cores.limited(count):
            many = SYSTEM.replace(supply_a=np.array([22.0, 25.0, 28.0]))
            return pj.simulate(many, horizon=1e4, key=jax.random.key(0)).mean.stock_a

    alone = stocks(1)
    assert (np.diff(alone) > 0).all() and (stocks(3) == alone).all()
