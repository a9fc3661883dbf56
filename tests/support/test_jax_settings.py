"""JAX's settings hold for pisjax, and pisjax needs nothing that JAX means to delete."""

import contextlib
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pisjax as pj
from tests import processes

SYSTEM = pj.System(supply_a=25, demand_a=20, supply_b=30, demand_b=30)
BANK = pj.System(demand_a=25, demand_b=2, shelf_life=42)
COSTS, LOSS = pj.Costs(supply_a=1.3, supply_b=1), pj.Targets(loss=1e-4)
PA = pj.PA()


def cost(loss, method=PA):
    return pj.optimize(BANK, COSTS, pj.Targets(loss=loss), method=method).cost


def simulated():
    many = SYSTEM.replace(supply_b=np.array([0.0, 30.0]))
    return pj.simulate(many, horizon=1e4, key=jax.random.key(0)).interval()


CALLS = {
    "solve": lambda: pj.solve(SYSTEM),
    "its gradient": lambda: jax.grad(lambda system: pj.solve(system).lost)(SYSTEM),
    "one product's gradient": lambda: jax.grad(lambda system: pj.solve(system).lost)(
        SYSTEM.replace(supply_b=0, demand_b=0)
    ),
    "optimize": lambda: pj.optimize(BANK, COSTS, LOSS),
    "with a tolerance": lambda: pj.optimize(BANK, COSTS, LOSS, tolerance=1e-4),
    "a conflict": lambda: pj.optimize(BANK, COSTS, pj.Targets(loss=1e-6, outdating=1e-3)),
    "a padded chunk of plans": lambda: cost(np.geomspace(1e-4, 1e-2, 130)),
    "a plan's gradient": lambda: jax.grad(cost)(1e-4),
    "vmap of plans": lambda: jax.vmap(cost)(np.array([1e-3, 1e-4])),
    "sensitivities": lambda: pj.sensitivities(BANK, COSTS, LOSS),
    "sweep": lambda: pj.sweep(SYSTEM, {"supply_b": [0, 30]}, PA, gradients="lost").to_array().data,
    "sweep of plans": lambda: pj.sweep(BANK, {"max_loss": [1e-3, 1e-4]}, costs=COSTS).cost.data,
    "simulate": simulated,
}


@contextlib.contextmanager
def checking_for_nan():
    """In all threads, and in this one by name, or JAX may skip what it has compiled already."""
    jax.config.update("jax_debug_nans", True)
    try:
        with jax.debug_nans(True):
            yield
    finally:
        jax.config.update("jax_debug_nans", False)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pisjax.AccuracyWarning")
@pytest.mark.parametrize("name", CALLS)
def test_good_input_passes_the_check_for_nan(name):
    with checking_for_nan():
        checked = jax.tree.leaves(jax.device_get(CALLS[name]()))
    np.testing.assert_equal(checked, jax.tree.leaves(jax.device_get(CALLS[name]())))


CHECKED = """
import pisjax as pj
jax.config.update("jax_debug_nans", True)
log = jax.jit(jax.numpy.log)
log(1.0)
pj.optimize(pj.System(demand_a=2, demand_b=1), pj.Costs(), pj.Targets(loss=0.1), method=pj.PA())
try:
    log(-1.0)
except FloatingPointError:
    print("still checked")
"""


@pytest.mark.slow
def test_a_plan_leaves_the_check_for_nan_on():
    assert "still checked" in processes.python(processes.X64 + CHECKED)


@pytest.mark.internals
def test_vmap_leaves_an_unmapped_operand_alone():
    from pisjax.solver.numerics import kernels, lapack

    matrix, scales = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([1.0, 2.0])
    scaled = jax.vmap(lambda x: x * kernels.matmul(lapack.inverse(matrix), jnp.asarray(matrix)))
    np.testing.assert_allclose(scaled(scales), scales[:, None, None] * np.eye(2), atol=1e-15)


WITHOUT_THE_SHIM = """
import equinox  # which uses the table itself
from jax.interpreters import batching
vars(batching).pop("primitive_batchers", None)
import numpy as np
import pisjax as pj

def lost(x):
    return pj.solve(pj.System(supply_a=x, demand_a=20, supply_b=30, demand_b=30)).lost

print(jax.vmap(lost)(np.array([25.0, 25.0]))[1])
"""


@pytest.mark.slow
def test_vmap_works_without_jax_s_old_table_of_batching_rules():
    lost = float(processes.python(processes.X64 + WITHOUT_THE_SHIM))
    assert lost == pytest.approx(0.159794842686, rel=1e-8)  # tests/data/exact.csv


ON_THE_SECOND_DEVICE = """
import json
import numpy as np
import pisjax as pj

system, pa = pj.System(supply_a=25, demand_a=20, supply_b=30, demand_b=30), pj.PA()
bank, goals = pj.System(demand_a=2, demand_b=1), (pj.Costs(supply_a=1), pj.Targets(loss=0.1))
streams = pj.markov.poisson(3.0), pj.markov.poisson(2.0)
many = system.replace(supply_a=np.array([24.0, 25.0]))
calls = {
    "solve": lambda: pj.solve(system, pa),
    "estimate_error": lambda: pj.estimate_error(system, pa),
    "optimize": lambda: pj.optimize(bank, *goals, method=pa),
    "tradeoff": lambda: pj.tradeoff(bank, goals[0], losses=[0.1, 0.2], method=pa),
    "sensitivities": lambda: pj.sensitivities(bank, *goals, method=pa),
    "simulate": lambda: pj.simulate(many, horizon=100, key=jax.random.key(0)),
    "shelf": lambda: pj.shelf.averages(25.0, 20.0),
    "fluid": lambda: pj.fluid.stationary(pj.markov.fluid_model(*streams)).density(0.5),
    "markov": lambda: pj.markov.solve(*streams),
    "distributions": lambda: pj.distributions.age_density(system, 0.5, method=pa),
    "sweep": lambda: pj.sweep(system, {"supply_a": [20, 25]}, pa),
    "sweep of plans": lambda: pj.sweep(bank, {"max_loss": [0.1, 0.2]}, pa, costs=goals[0]),
    "plan": lambda: pj.plan("examples/platelets.csv", *goals, shelf_life=4),
}

# Whatever a compiled program returns is read back by this, in whichever thread.
used, asarray = set(), np.asarray

def watching(x, *arguments, **keywords):
    array = asarray(x, *arguments, **keywords)
    if isinstance(x, jax.Array):
        used.update(device.id for device in x.devices())
    return array

np.asarray, found = watching, {}
for name, call in calls.items():
    used.clear()
    with jax.default_device(jax.devices()[1]):
        jax.tree.map(lambda x: isinstance(x, jax.Array) and watching(x), call())
    found[name] = sorted(used)
used.clear()
calls["sweep"]()
print(json.dumps([found, sorted(used)]))
"""


@pytest.mark.slow
def test_calls_compute_on_the_default_device_alone():
    program = processes.X64 + ON_THE_SECOND_DEVICE
    found, unset = json.loads(processes.python(program, cwd=processes.ROOT, JAX_NUM_CPU_DEVICES=2))
    assert {name: used for name, used in found.items() if used != [1]} == {}
    assert unset == [0, 1]
