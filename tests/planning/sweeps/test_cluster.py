import os
import signal
import socket
import subprocess
import sys

import dask
import distributed
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import pisjax as pj
from pisjax.planning.sweeps import cluster, rows
from pisjax.planning.sweeps.store import Store
from tests import processes
from tests.planning.sweeps.cases import FLAGS, SYSTEM, plain, sweep
from tests.processes import ROOT

LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}

ON_FOUR_DEVICES = """
import sys
import jax
jax.config.update("jax_enable_x64", True)
from pisjax.planning.sweeps import devices
from tests.planning.sweeps.cases import sweep

sharded = devices._sharded

def watched(*arguments):
    results = sharded(*arguments)
    shards = results["lost"].addressable_shards
    assert len({shard.device for shard in shards}) == 4
    assert [shard.data.shape for shard in shards] == [(8,)] * 4
    return results

devices._sharded = watched
sweep(store=sys.argv[1], chunk_size=30)  # which four does not divide
"""


@pytest.mark.slow
def test_four_devices_give_the_plain_sweep(tmp_path):
    subprocess.run(
        [sys.executable, "-c", ON_FOUR_DEVICES, tmp_path],
        env=os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "4"},
        cwd=ROOT,
        check=True,
    )
    xr.testing.assert_allclose(xr.open_zarr(tmp_path, chunks=None), plain(), rtol=1e-11, atol=0)


@pytest.mark.slow
def test_two_workers_of_which_one_is_killed_give_the_plain_sweep(tmp_path, monkeypatch, computed):
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as local,
        distributed.Client(local) as client,
    ):
        pids, write, killed = client.run(os.getpid), Store.write, []

        def write_then_kill(self, block, values):
            write(self, block, values)
            if not killed:
                held, running = client.has_what(), client.processing()
                busy = max(pids, key=lambda worker: len(held[worker]) + len(running[worker]))
                killed.extend([*held[busy], *running[busy]])
                os.kill(pids[busy], signal.SIGKILL)

        monkeypatch.setattr(Store, "write", write_then_kill)
        stored = sweep(store=tmp_path, client=local.scheduler_address)
        in_memory = sweep(client=client)
        assert killed and not computed and client.status == "running"
    xr.testing.assert_identical(stored, plain())
    xr.testing.assert_identical(in_memory, plain())


def test_an_absent_scheduler_is_named_and_leaves_no_folder(tmp_path):
    with socket.socket() as unused, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        unused.bind(("127.0.0.1", 0))  # held, so that nobody else can be listening there
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=f"cannot reach a Dask scheduler at {address}"):
            sweep(store=tmp_path / "grid.zarr", client=address)
    assert not list(tmp_path.iterdir())


def test_a_worker_with_another_version_refuses(monkeypatch):
    monkeypatch.setattr(cluster, "version", lambda: "0.0.0")
    with (
        distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **LOCAL) as local,
        pytest.raises(pj.InputError, match=r"and the client 0\.0\.0"),
    ):
        sweep(client=local.scheduler_address)


@pytest.mark.slow
def test_the_default_method_a_gradient_a_plan_and_a_jax_array_on_a_worker_of_two_threads():
    grid = {"supply_a": np.full(4096, 25.0)}
    mine = pj.PhaseType(jnp.array([1.0]), jnp.array([[-1 / 3]]))
    bank = pj.System(demand_a=25, demand_b=2, shelf_life=42)
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **LOCAL) as local,
        distributed.Client(local) as client,
    ):
        data = pj.sweep(SYSTEM, grid, gradients="lost", client=client, chunk_size=512)
        own = sweep(method=mine, client=client)
        plans = pj.sweep(
            bank,
            {"max_loss": [1e-4] * 8},
            costs=pj.Costs(supply_a=1.3, supply_b=1),
            client=client,
            chunk_size=1,
        )
    np.testing.assert_allclose(data.lost, 0.159794842686, rtol=1e-8)  # tests/data/exact.csv
    np.testing.assert_allclose(data.d_lost_d_supply_a, -0.08465209, rtol=2e-6)
    np.testing.assert_allclose(plans.cost, 34.636545, rtol=1e-7)
    xr.testing.assert_allclose(own, sweep(method=mine), rtol=1e-13, atol=0)


SCHEDULER = """
import asyncio, sys
sys.modules["pisjax"] = None
from distributed import Scheduler

async def main():
    async with Scheduler(host="127.0.0.1", port=0, dashboard_address="127.0.0.1:0") as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()

asyncio.run(main())
"""


@pytest.mark.slow
def test_the_scheduler_needs_no_pisjax_and_its_loss_is_named(pisjax, monkeypatch):
    quiet = {"stderr": subprocess.DEVNULL, "env": processes.environment()}
    with subprocess.Popen(
        [sys.executable, "-c", SCHEDULER], stdout=subprocess.PIPE, text=True, **quiet
    ) as scheduler:
        address = scheduler.stdout.readline().strip()
        options = "--host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard"
        options += " --dashboard-address 127.0.0.1:0"
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, *options.split()]
        with subprocess.Popen(command, **quiet) as worker:
            try:
                xr.testing.assert_identical(sweep(client=address), plain())
                flatten = rows.flatten
                monkeypatch.setattr(rows, "flatten", lambda axes: scheduler.kill() or flatten(axes))
                with dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
                    result = pisjax(["sweep", *FLAGS, "--scheduler", address, "-o", "grid.csv"])
            finally:
                worker.kill()
                scheduler.kill()
    assert result.exit_code == 1 and "lost the Dask scheduler" in result.stderr
    assert os.listdir() == []
