import errno
import json
import os
import random
import shutil
import subprocess
import sys
import time
import warnings

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
import zarr

import pisjax as pj
from pisjax.planning.sweeps.plans import PlanJob
from pisjax.planning.sweeps.record import record_of
from pisjax.planning.sweeps.safe_plans import SafePlanJob
from pisjax.planning.sweeps.store import Store
from tests.marks import slow
from tests.planning.sweeps.cases import BLOCKS, FLAGS, GRID, SYSTEM, plain, snapshot, sweep


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("original") / "grid.zarr"
    sweep(store=path)
    return path


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original, tmp_path / "grid.zarr")


def test_a_disk_without_hard_links_holds_a_sweep(tmp_path, monkeypatch):
    def refuse(*paths, **options):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    xr.testing.assert_equal(sweep(store=tmp_path / "grid.zarr").load(), plain())


def test_the_record_tells_plans_with_default_goals_from_plans_without():
    job = PlanJob({}, pj.Exact(), ("cost",), (), (), types=("A", "O"), substitutes=((1,), ()))
    axes = {"max_loss": np.array([0.01, 0.02])}
    assert record_of(job, axes)["fixed"] == {}
    assert record_of(SafePlanJob.of(job, ("O",), True), axes)["fixed"] == {
        "max_type_loss[O]": "max_loss",
        "cost_substituted": "default",
    }


def test_a_sweep_neither_warns_nor_silences_the_warnings_of_other_threads(tmp_path, monkeypatch):
    written, replace = [], os.replace

    def replace_and_warn(*paths):  # Zarr calls it from threads of its own
        written.append(paths)
        warnings.warn("elsewhere", stacklevel=1)
        replace(*paths)

    plain()
    monkeypatch.setattr(os, "replace", replace_and_warn)
    with pytest.warns() as heard:
        sweep(store=tmp_path / "grid.zarr", fields="lost")
    assert [str(warning.message) for warning in heard] == ["elsewhere"] * len(written)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_the_gathered_metadata_are_zarr_s_own_with_what_the_user_added(store):
    group = zarr.open_group(store, use_consolidated=False)
    group.create_group("notes").create_array("weights", shape=3, dtype=float)
    (store / "lost/c/0/0").unlink()
    sweep(store=store)
    ours = zarr.open_consolidated(store)
    assert ours["notes/weights"].shape == (3,)
    theirs = zarr.consolidate_metadata(store)
    assert json.dumps(ours.metadata.to_dict()) == json.dumps(theirs.metadata.to_dict())


@pytest.mark.filterwarnings("error")
def test_plain_xarray_reads_the_store(store):
    data = xr.open_zarr(store, chunks=None)
    xr.testing.assert_identical(data, plain())
    assert data.attrs["pisjax_format"] == 1 and data.attrs["complete"] == 1
    record = json.loads(data.attrs["sweep"])
    assert record["fixed"] == {"demand_a": 20, "demand_b": 30, "shelf_life": 1}
    assert record["method"] == "PA()" and list(record["grid"]) == list(GRID)


def test_a_finished_sweep_is_neither_computed_nor_written_again(store, computed):
    stamps = [path.stat().st_mtime_ns for path in store.rglob("*")]
    data = sweep(store=store, system=SYSTEM.replace(supply_a=1), chunk_size=7)
    assert not computed and stamps == [path.stat().st_mtime_ns for path in store.rglob("*")]
    xr.testing.assert_identical(data, plain())


def test_lost_and_empty_chunks_are_made_again(store, computed):
    (store / "lost/c/3/0").unlink()
    (store / "age/c/15/0").write_bytes(b"")
    (store / "age/c/2/0.0f3a.partial").write_bytes(b"half")
    data = sweep(store=store, chunk_size=1000)
    assert sorted(axes["supply_a"].tolist() for axes in computed) == [[16, 17], [40]]
    assert not list(store.rglob("*.partial"))
    xr.testing.assert_identical(data, plain())


@pytest.mark.parametrize("name", ["lost/c/3/0", "valid/c/3/0"])
@pytest.mark.parametrize("zeroed", [1, slow(9), slow(9999)])
def test_a_chunk_with_a_zeroed_tail_is_made_again(store, computed, name, zeroed):
    content = (store / name).read_bytes()
    (store / name).write_bytes(content[:-zeroed].ljust(len(content), b"\0"))
    xr.testing.assert_identical(sweep(store=store), plain())
    assert [axes["supply_a"].tolist() for axes in computed] == [[16, 17]]


@pytest.mark.parametrize("name", ["zarr.json", slow("supply_a/c/0"), slow("supply_b/zarr.json")])
def test_wiped_metadata_and_axes_are_mended_with_no_block_computed(store, computed, name):
    (store / name).write_bytes(b"")
    xr.testing.assert_identical(sweep(store=store), plain())
    assert not computed


def test_a_store_that_lost_its_record_is_not_taken_for_another_sweep(store):
    (store / "zarr.json").write_bytes(b"")
    before = snapshot(store)
    for options in ({"system": SYSTEM.replace(demand_a=21)}, {"fields": "lost"}):
        with pytest.raises(pj.InputError, match="record") as caught:
            sweep(store=store, **options)
        assert "delete" not in str(caught.value) and snapshot(store) == before


@pytest.mark.slow
def test_a_file_managers_litter_and_colons_are_no_obstacle(tmp_path):
    folder = tmp_path / "a::b.zarr"
    folder.mkdir()
    (folder / ".DS_Store").write_text("x")
    for _ in range(2):
        xr.testing.assert_identical(sweep(store=folder), plain())


@pytest.mark.slow
def test_an_edited_method_does_not_get_its_old_results_back(tmp_path, computed):
    def edition(empty):
        class Mine(pj.Method):
            def environment(self, system):
                one = jnp.ones(1)
                rare = jnp.where(system.supply_a == 33, empty, 0.25)
                return pj.Environment(jnp.zeros((1, 1)), one, one, rare * one)

        return Mine()

    first = sweep(method=edition(0.25), store=tmp_path).load()
    count = len(computed)
    xr.testing.assert_identical(sweep(method=edition(0.25), store=tmp_path), first)
    assert len(computed) == count
    with pytest.raises(pj.InputError, match="may have been edited, and at supply_a 33"):
        sweep(method=edition(0.26), store=tmp_path)


def test_a_block_of_invalid_points_counts_as_done(tmp_path, computed):
    for _ in range(2):
        with pytest.warns(UserWarning, match="20 of 20 points"):
            data = sweep(GRID | {"supply_a": [-2, -1]}, store=tmp_path)
    assert len(computed) == 1 and data.lost.isnull().all() and not data.valid.any()


@pytest.mark.parametrize(
    "survivors", [slow([]), slow(["zarr.json"]), ["zarr.json", "supply_a", "stock_a"]]
)
def test_a_kill_during_set_up_is_resumed(store, survivors):
    for entry in store.iterdir():
        if entry.name not in survivors:
            shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
    (store / "zarr.1.partial").write_text("{")
    xr.testing.assert_identical(sweep(store=store), plain())


@pytest.mark.slow
def test_a_sweep_killed_at_a_random_moment_resumes_where_it_stopped(tmp_path, computed):
    path, rng = tmp_path / "grid.zarr", random.Random(0)
    command = [sys.executable, "-m", "pisjax", "sweep", *FLAGS, "--cores=1", "--output", path]
    with subprocess.Popen(command) as process:
        landmark = path / f"stock_a/c/{rng.randrange(1, 5)}/0"
        while process.poll() is None and not landmark.exists():
            time.sleep(0.001)
        time.sleep(rng.uniform(0, 0.02))
        process.kill()
    done = len(list(path.glob("valid/c/*/0")))
    assert 0 < done < BLOCKS
    assert json.loads((path / "zarr.json").read_text())["attributes"]["complete"] == 0
    data = sweep(store=path)
    assert len(computed) == BLOCKS - done
    xr.testing.assert_identical(data, plain())


@pytest.mark.parametrize(
    ("options", "difference"),
    [
        ({"grid": GRID | {"supply_b": GRID["supply_b"] + 1e-12}}, "grid"),
        ({"grid": dict(reversed(GRID.items()))}, "grid"),
        ({"system": SYSTEM.replace(demand_a=21)}, "fixed"),
        ({"system": SYSTEM.replace(shelf_life_b=2)}, "fixed"),
        ({"method": pj.EA()}, r'method "PA\(\)", not "EA\(\)"'),
        ({"gradients": "lost"}, "variables"),
    ],
)
def test_a_different_sweep_is_refused_and_nothing_changes(store, options, difference, computed):
    before = snapshot(store)
    with pytest.raises(ValueError, match=f"holds a different sweep: it has {difference}"):
        sweep(store=store, **options)
    assert snapshot(store) == before and not computed


class Constant(pj.Method):
    empty: np.ndarray

    def environment(self, system):
        one = jnp.ones(1)
        return pj.Environment(jnp.zeros((1, 1)), one, one, self.empty * one)


def test_a_users_method_is_recorded_to_the_last_digit(tmp_path):
    options = {"grid": {"supply_a": [20.0]}, "store": tmp_path, "fields": "lost"}
    sweep(method=Constant(np.array(0.25)), **options)
    with pytest.raises(ValueError, match=r"Constant\(empty=0.25\).*empty=0.250000000001"):
        sweep(method=Constant(np.array(0.250000000001)), **options)


def test_another_format_is_refused(store):
    root = store / "zarr.json"
    root.write_text(root.read_text().replace('"pisjax_format": 1', '"pisjax_format": 2'))
    with pytest.raises(ValueError, match=r"in format 2, .* writes format 1"):
        sweep(store=store)


@pytest.mark.parametrize(
    "files",
    [
        {"notes.txt": "mine"},
        {"zarr.json": '{"zarr_format": 3, "node_type": "group", "attributes": {}}'},
        {"zarr.json": "[1"},
        {".zgroup": "{}"},
    ],
)
def test_someone_elses_folder_is_refused_untouched(tmp_path, files, computed):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    before = snapshot(tmp_path)
    with pytest.raises(FileExistsError, match="no pisjax sweep"):
        sweep(store=tmp_path)
    assert snapshot(tmp_path) == before and not computed


def test_an_unwritable_store_is_refused_before_any_computing(tmp_path, computed):
    (tmp_path / "file").write_text("mine")
    for path, message in [
        ("file", "is not a folder"),
        ("file/grid.zarr", "cannot write"),
        ("absent/grid.zarr", "its folder does not exist"),
    ]:
        with pytest.raises(OSError, match=message):
            sweep(store=tmp_path / path)
    with pytest.raises(OSError, match="GB free"):
        sweep(dict.fromkeys(GRID, np.ones(5 * 10**6)), store=tmp_path / "vast.zarr")
    assert not computed and os.listdir(tmp_path) == ["file"]


def test_an_interrupted_sweep_keeps_its_blocks(tmp_path, monkeypatch, computed):
    write = Store.write

    def interrupted(self, block, values):
        if block[0] == 5:
            raise KeyboardInterrupt
        write(self, block, values)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "write", interrupted)
        sweep(store=tmp_path, cores=1)
    data = sweep(store=tmp_path)
    assert len(computed) == BLOCKS + 1
    xr.testing.assert_identical(data, plain())
