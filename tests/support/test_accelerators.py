"""The shape of the work for a GPU, read from programs that are lowered for CUDA or run on a CPU."""

import re

import jax
import numpy as np
import pytest

import pisjax as pj
from pisjax._support import batching, cores, tracing
from pisjax.model.system import values_of
from pisjax.planning.sweeps import devices
from pisjax.planning.sweeps.arguments import job_and_grid
from pisjax.planning.sweeps.plans import PlanJob

SYSTEM = pj.System(supply_a=25, demand_a=20, supply_b=30, demand_b=30)
BANK = pj.System(demand_a=25, demand_b=2, shelf_life=42)
COSTS = pj.Costs(supply_a=1.3, supply_b=1)
MILLION = 1_000_000


def for_cuda(function, *arguments):
    return jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()


def points(count):
    return jax.ShapeDtypeStruct((count,), float)


def width(text):
    """The most points in one batched product of square matrices."""
    products = re.findall(r"dot_general.*-> tensor<(\d+)x(\d+)x\2xf64>", text)
    return max(int(count) for count, _ in products)


def lost(supply_a):
    return pj.solve(SYSTEM.replace(supply_a=supply_a)).lost


@pytest.fixture
def accelerator(monkeypatch):
    monkeypatch.setattr(cores, "on_accelerator", lambda: True)


def test_the_width_follows_the_devices_memory(monkeypatch):
    monkeypatch.setattr(batching, "memory", lambda: 16e9)
    small = width(for_cuda(lost, points(10 * MILLION)))
    monkeypatch.setattr(batching, "memory", lambda: 80e9)
    large = width(for_cuda(lost, points(10 * MILLION + 1)))
    assert small > 10_000 and large == pytest.approx(5 * small, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("derivatives", [0, 1])
def test_a_pass_fits_the_memory(derivatives):
    """XLA's CPU compiler stands in, on the same kernels."""
    function = jax.grad(lambda x: lost(x).sum()) if derivatives else lost
    narrow = width(jax.jit(function).lower(points(4096)).as_text())
    needed = jax.jit(function).lower(points(4096)).compile().memory_analysis().temp_size_in_bytes
    share = needed / narrow * width(for_cuda(function, points(MILLION))) / batching.memory()
    assert 0.1 < share < 0.6


def test_a_sweeps_chunk_size_sets_the_width(accelerator):
    axes = {"supply_a": np.linspace(20, 30, 1000), "supply_b": np.linspace(25, 35, 1000)}
    inputs = values_of(SYSTEM)
    job, grid = job_and_grid(inputs, axes, is_planning=False, chunk_size=MILLION)
    assert grid.block_shape == (1000, 1000)
    assert width(for_cuda(lambda x: job(x), dict.fromkeys(axes, points(MILLION)))) == MILLION
    default = np.prod(job_and_grid(inputs, axes, is_planning=False)[1].block_shape)
    assert default == pytest.approx(width(for_cuda(lost, points(MILLION + 2))), rel=0.1)


@pytest.mark.slow
def test_values_and_gradients_with_sizes_lower_for_cuda():
    many = SYSTEM.replace(supply_a=np.full(64, 25.0), request_size_a=2)
    text = for_cuda(jax.value_and_grad(lambda system: pj.solve(system).lost.sum()), many)
    assert "stablehlo.while" in text and "lapack" not in text and width(text) == 64


def costs(losses):
    return pj.optimize(BANK, COSTS, pj.Targets(loss=losses)).cost


@pytest.mark.slow
def test_the_starts_of_many_plans_go_side_by_side():
    assert width(for_cuda(costs, points(100))) >= 6 * 100


@pytest.mark.slow
def test_plans_side_by_side_are_the_plans_in_turn(monkeypatch):
    losses = np.array([1e-4, 1e-3, 1e-2])
    in_turn = costs(losses)
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda cpu, default: default())
    np.testing.assert_allclose(jax.jit(costs)(losses), in_turn, rtol=1e-9)


@pytest.mark.slow
def test_plans_with_a_tolerance_are_sharded_and_only_the_hard_ones_are_made_again(monkeypatch):
    remade, untraced = [], PlanJob.untraced

    def counting(job, columns):
        remade.extend(columns["demand_b"])
        return untraced(job, columns)

    def swept():
        grid, targets = {"demand_b": [-1, 0.01, 25]}, pj.Targets(loss=1e-4)
        with pytest.warns(match="not valid"):
            return pj.sweep(BANK, grid, pj.Exact(2), costs=COSTS, targets=targets, tolerance=1e-2)

    plain = swept()
    monkeypatch.setattr(devices, "has_one_cpu", lambda: False)
    monkeypatch.setattr(PlanJob, "untraced", counting)
    sharded = swept()
    assert remade == [25] and sharded.converged.values.tolist() == [False, True, True]
    np.testing.assert_allclose(sharded.cost, plain.cost, rtol=1e-9)


def test_input_is_checked_on_its_device(monkeypatch):
    good, bad = jax.device_put(np.full(8, 25.0)), jax.device_put(np.arange(3.0, -5, -1))
    copied, concrete = [], tracing.concrete

    def spying(value):
        copied.append(value)
        return concrete(value)

    monkeypatch.setattr(tracing, "concrete", spying)
    monkeypatch.setattr(type(good), "devices", lambda array: set())  # as if not on one CPU
    system = SYSTEM.replace(supply_a=good)
    assert jax.jit(lambda: SYSTEM.replace(supply_a=good).supply_a.sum())() == 200
    assert tracing.is_concrete(system) and copied and all(np.ndim(x) == 0 for x in copied)
    with pytest.raises(pj.InputError, match=r"supply_a .* got -1 at index 4"):
        SYSTEM.replace(supply_a=bad)


@pytest.mark.slow
@pytest.mark.full
def test_a_simulation_has_more_replications(accelerator):
    found = pj.simulate(SYSTEM, horizon=5e5, key=jax.random.key(0))
    assert found.replications > 1000 and found.horizon / found.replications >= found.warm_up
    assert abs(found.mean.lost - pj.solve(SYSTEM).lost) < 4 * found.stderr.lost < 0.01
