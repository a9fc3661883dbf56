import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import dask
import distributed
import pytest
import xarray as xr

from pisjax.sweeps import cluster
from pisjax.sweeps.store import Store
from tests.sweeps.cases import plain, sweep

ON_FOUR_DEVICES = """
import sys
import jax
jax.config.update("jax_enable_x64", True)
from pisjax.sweeps import devices
from tests.sweeps.cases import sweep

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


def test_four_devices_give_the_plain_sweep(tmp_path):
    subprocess.run(
        [sys.executable, "-c", ON_FOUR_DEVICES, tmp_path],
        env=os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "4"},
        cwd=Path(__file__).parents[2],
        check=True,
    )
    xr.testing.assert_allclose(xr.open_zarr(tmp_path, chunks=None), plain(), rtol=1e-11, atol=0)


def test_two_workers_of_which_one_is_killed_give_the_plain_sweep(tmp_path, monkeypatch, computed):
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as local,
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


def test_a_worker_with_another_version_refuses():
    with pytest.raises(ValueError, match=r"and the client 0\.0\.0"):
        cluster._on_worker("0.0.0", None, {}, 1)
