import csv
import io
import json

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

from pisjax.cli import main
from pisjax.cli.flags import Axis
from tests.planning.sweeps.cases import FLAGS, plain


def pisjax_sweep(*arguments):
    return CliRunner().invoke(main, ["sweep", *FLAGS, *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("25", 25),
        ("20, 25,30", [20, 25, 30]),
        ("0:1:11", [n / 10 for n in range(11)]),
        ("1:1000:4:log", [1, 10, 100, 1000]),
        ("0.01%:1%:3:log", [1e-4, 1e-3, 1e-2]),
    ],
)
def test_axes(text, values):
    np.testing.assert_array_equal(Axis(fraction=True).convert(text, None, None), values)


def test_csv_holds_every_digit_in_row_major_order(tmp_path):
    printed = pisjax_sweep("--format", "csv").stdout
    assert pisjax_sweep("-o", tmp_path / "grid.csv").exit_code == 0
    assert (tmp_path / "grid.csv").read_text() == printed
    rows = list(csv.DictReader(io.StringIO(printed)))
    for name, column in plain().to_dataframe().reset_index().items():
        assert [row[name] for row in rows] == list(map(repr, column.tolist())), name
    assert {row["demand_b"] for row in rows} == {"30.0"}


def test_json_marks_an_invalid_point_with_null():
    result = pisjax_sweep("--supply-a", "-1,25", "--format", "json")
    rows = json.loads(result.stdout, parse_constant=pytest.fail)
    assert (rows[6]["valid"], rows[6]["lost"], rows[6]["supply_a"]) == (False, None, -1)
    assert rows[16]["lost"] == plain().lost.sel(supply_a=25, supply_b=30).item()
    assert result.stderr.startswith("Warning: 10 of 20 points are not valid")


def test_the_table_has_a_line_a_point(tmp_path):
    result = pisjax_sweep("--supply-a", "20,25", "--plot", tmp_path / "loss.svg")
    assert ["25", "30", "0.1218%"] in [line.split()[:3] for line in result.stdout.splitlines()]
    assert "legend" in (tmp_path / "loss.svg").read_text()


def test_zarr_and_a_heat_map(tmp_path):
    result = pisjax_sweep("-o", f"{tmp_path}/grid.zarr/", "--plot", tmp_path / "loss.png")
    assert result.exit_code == 0 and result.stdout == ""
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "grid.zarr", chunks=None), plain())
    assert (tmp_path / "loss.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--supply-a 1:2:0", "is an empty axis"),
        ("--supply-a 20:30", "FIRST:LAST:COUNT"),
        ("--supply-a 20:30:0.5", "FIRST:LAST:COUNT"),
        ("--supply-a 20:30:1", "not a step"),
        ("--supply-a 0:30:5:log", "above 0"),
        ("--supply-a 1,000", "a comma makes a list"),
        ("--supply-a 1,x", "'x' is not a number"),
        ("--supply-a 1 --supply-b 1", "a list or a range"),
        ("--demand-a -1", "--demand-a must be finite and 0 or more, got -1"),
        ("--max-loss 2", "--max-loss must be a fraction"),
        ("--supply-a 1 --fixed-supply-a 2", "not both"),
        ("--fields los", "fields must be among"),
        ("--supply-a 1:2:100000", "Write it to Zarr"),
        ("-o absent/grid.csv", "its folder does not exist"),
        ("-o absent/grid.zarr", "its folder does not exist"),
        ("-o grid.zarr --format csv", "leave out --format"),
        ("--plot absent/loss.png", "its folder does not exist"),
        ("--plot loss.bmp", ".png, .svg or .pdf"),
        ("--plot loss.png --shelf-life 1,2", "this grid has 3"),
        ("--plot loss.png --plot-field los", "--plot-field must be among"),
    ],
)
def test_bad_input_is_refused_before_any_computing(
    arguments, message, computed, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    result = pisjax_sweep(*arguments.split())
    assert result.exit_code != 0 and message in result.stderr
    assert not computed and not list(tmp_path.iterdir())
