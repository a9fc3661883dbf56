"""What a user stored with any release opens whole."""

import csv
import dataclasses
import json
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xarray as xr

import pisjax as pj
from pisjax.planning.sweeps import run
from tests.planning.sweeps.cases import snapshot
from tests.release import record

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/stores.zip"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


def recorded(release, part):
    return json.loads((release / f"{part}.json").read_text())


@pytest.mark.parametrize("name", ["rates.csv", "rates.json", "scenarios.csv"])
def test_tables_and_fits_are_read(release, name, pisjax):
    result = pisjax(f"solve '{release / name}' --method pa --format json")
    assert (result.exit_code, result.stderr) == (0, "")
    row = json.loads(result.stdout)[0]
    if name == "scenarios.csv":
        assert (row["site"], row["supply_a"], row["shelf_life"]) == ("Rural clinic", 0.6, 42)
    else:
        assert row["loss"] == pytest.approx(float(row["fit_loss"]), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "path",
    [path for release in RELEASES for path in sorted(release.glob("sizes.*"))],
    ids=lambda path: f"{path.parent.name}-{path.name}",
)
def test_a_fit_with_a_size_and_no_supply_is_read(path, pisjax):
    result = pisjax(f"optimize '{path}' --max-loss 1% --format json")
    assert result.exit_code == 0
    row, saved = json.loads(result.stdout)[0], recorded(path.parent, "sizes")
    for name in ("demand_a", "request_size_a", "shelf_life", "fit_warnings"):
        assert row[name] == saved[name]
    assert row["converged"] and set(saved) <= set(row)


def saved(pattern):
    paths = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda x: f"{x.parent.name}-{x.name}")


def rows_in(path):
    """The rows by type of a saved table, with its numbers as text."""
    if path.suffix == ".csv":
        return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
    return json.loads(path.read_text(encoding="utf-8"))["types"]


@pytest.mark.slow
@saved("*ed.*")
def test_a_network_table_is_read_whole_and_gives_its_results(path, pisjax):
    result = pisjax(f"solve --network '{path}' --format json")
    assert result.exit_code == 0 and "Warning" not in result.stderr
    for old, new in zip(rows_in(path), json.loads(result.stdout)["types"], strict=True):
        assert (new["type"], new["substitutes"]) == (old["type"], old["substitutes"])
        for name in {"demand", "supply", "shelf_life", "request_size", "lost", "stock"} & set(old):
            assert new[name] == pytest.approx(float(old[name] or 1), rel=1e-6), name


@pytest.mark.slow
@saved("*ed.csv")
def test_a_network_s_csv_has_the_columns_that_it_had(path):
    today = record.run(f"{record.LINES[record.TABLES[path.stem]]} --format csv")
    assert set(rows_in(path)[0]) <= set(next(csv.reader(today.splitlines())))


@pytest.mark.slow
@saved("planned.*")
def test_a_saved_plan_s_limits_by_type_are_read(path, pisjax):
    result = pisjax(f"optimize --network '{path}' --max-loss 1% --format json")
    for old, new in zip(rows_in(path), json.loads(result.stdout)["types"], strict=True):
        for name in ("cost", "max_type_loss", "min_supply", "max_supply", "fixed_supply"):
            assert new[name] == (float(old[name]) if old[name] else None), name


@pytest.mark.slow
@saved("rule*")
def test_a_saved_rule_gives_the_same_orders_and_figures(path):
    then = recorded(path.parent, "mornings")[path.stem]
    flags = ""
    if len(then) > 1 and then[0].get("max_loss"):  # the changelog's step for the old verdict
        flags = "--max-type-loss 100%"
        then = [row | {"max_type_loss": 1.0} for row in then]
    for old, new in zip(then, record.morning(path.stem, path, flags), strict=True):
        for name in old.keys() - {"message", "warnings", "format"}:
            is_number = isinstance(old[name], float)
            assert new[name] == (pytest.approx(old[name], rel=1e-9) if is_number else old[name]), (
                name
            )


@pytest.mark.slow
def test_the_review_of_a_saved_rule_holds_each_type_to_its_target():
    path = Path(__file__).parent / "caa1062" / "rule_by_type.csv"
    assert all(row["holds"] for row in recorded(path.parent, "mornings")[path.stem])
    with pytest.raises(AssertionError, match=r"demand for O- lost was 4\.75%.* misses the target"):
        record.morning(path.stem, path)


@pytest.mark.slow
@saved("hospital_rule.*")
def test_a_rule_with_every_setting_gives_the_same_orders(path):
    then = recorded(path.parent, "orders")
    assert len(set(then.values())) > 10
    assert record.orders(path) == then


@saved("morning*.xlsx")
def test_a_filled_sheet_is_read_whole(path, pisjax):
    rows = json.loads(pisjax(f"read '{path}' --format json").stdout)
    sheet = openpyxl.load_workbook(path)["Morning"]
    types = list(dict.fromkeys(cell.value for cell in sheet["C"][1:]))
    dates = sorted({row["date"] for row in rows})
    assert len(dates) == 42 and len(rows) == 42 * len(types)
    for row in rows:
        type_ = types.index(row.get("blood group"))
        assert row["requested"] == record.typed_requests(dates.index(row["date"]), type_)


@saved("counts*")
def test_the_counts_of_read_are_read_whole(path, pisjax):
    def cells(rows):
        return sorted(tuple(map(str, row.values())) for row in rows)

    then = json.loads(path.with_suffix(".json").read_text())
    assert cells(json.loads(pisjax(f"read '{path}' --format json").stdout)) == cells(then)


@pytest.fixture
def stores(release, tmp_path):
    shutil.unpack_archive(release / "stores.zip", tmp_path)
    return tmp_path


def swept(path):
    system = pj.System(demand_a=20, demand_b=30)
    grid = {"supply_a": np.linspace(20, 30, 6), "supply_b": [25, 30]}
    return pj.sweep(system, grid, fields=["lost", "stock_a"], store=path)


def version_of(store):
    attributes = json.loads((store / "zarr.json").read_text())["attributes"]
    return json.loads(attributes["sweep"])["pisjax"]


@pytest.fixture
def upgraded(stores, monkeypatch):
    """The checkout's version, whichever is installed. Only a new one checks a store again."""
    project = tomllib.loads((record.EXAMPLES.parent / "pyproject.toml").read_text())["project"]
    assert project["version"] != version_of(stores / "half.zarr")
    monkeypatch.setattr(run, "version", lambda: project["version"])


def test_a_finished_store_opens_unchanged(stores, upgraded, pisjax, monkeypatch):
    before = snapshot(stores)
    monkeypatch.setattr(run, "compute", None)
    data = swept(stores / "finished.zarr")
    assert pisjax(f"{record.STORED} --output finished.zarr").exit_code == 0
    xr.testing.assert_identical(
        data, xr.open_zarr(stores / "finished.zarr", chunks=None)[list(data)]
    )
    assert data.valid.all() and data.lost.notnull().all() and snapshot(stores) == before


def test_a_half_done_store_resumes(release, stores, upgraded):
    half = stores / "half.zarr"
    chunks = {
        path: content for path, content in snapshot(half / "lost").items() if "c" in path.parts
    }
    assert len(chunks) == 2
    data = swept(half)
    xr.testing.assert_allclose(data, swept(stores / "finished.zarr"), rtol=1e-9, atol=0)
    assert data.attrs["method"] == (
        "Exact()" if release.name in ("7f67c09", "caa1062") else "Exact(order=11)"
    )
    assert data.attrs["complete"] == 1 and chunks.items() <= snapshot(half).items()


def test_a_half_done_store_is_refused_if_its_numbers_are_not_todays(stores, upgraded):
    import zarr

    zarr.open_array(stores / "half.zarr/lost")[1, 1] *= 1.00001
    before = snapshot(stores)
    began = re.escape(f"pisjax {version_of(stores / 'half.zarr')} began it")
    with pytest.raises(pj.InputError, match=f"{began}.* supply_a 22, supply_b 30"):
        swept(stores / "half.zarr")
    assert snapshot(stores) == before


@pytest.mark.parametrize("gradients", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_store_of_all_results_from_before_substitution_resumes(tmp_path, gradients):
    def swept_with(**options):
        system, grid = pj.System(demand_a=20, supply_b=30, demand_b=30), {"supply_a": [20.0, 30.0]}
        options |= {"gradients": gradients, "store": tmp_path / "old.zarr", "chunk_size": 1}
        return pj.sweep(system, grid, pj.PA(), **options).load()

    names = [field.name for field in dataclasses.fields(pj.Performance)]
    whole = swept_with(fields=names[: names.index("substitution")])
    (tmp_path / "old.zarr/lost/c/1").unlink()
    xr.testing.assert_identical(swept_with(), whole)
