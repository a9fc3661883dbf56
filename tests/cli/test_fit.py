"""`pisjax fit`, and its result as the input of the next command."""

import csv
import json
import runpy

import numpy as np
import pytest

from pisjax.model.fields import RATES
from tests import synthetic
from tests.processes import ROOT

EXAMPLES = ROOT / "examples"
FIT = ["fit", str(EXAMPLES / "records.csv"), "--type-a", "O-", "--type-b", "A-"]


@pytest.fixture
def run(pisjax):
    return lambda *arguments: pisjax(list(map(str, arguments)))


@pytest.mark.parametrize("name", ["rates.csv", "rates.json"])
def test_the_result_feeds_solve(run, tmp_path, name):
    fitted = run(*FIT, "--shelf-life", 42, "--method", "smooth-ph", "--output", tmp_path / name)
    assert (fitted.exit_code, fitted.stdout) == (0, "")
    assert "'B-'" in fitted.stderr and "Warning" not in fitted.stderr
    solved = run("solve", tmp_path / name, "--method", "smooth-ph", "--format", "json")
    assert (solved.exit_code, solved.stderr) == (0, "")
    (row,) = json.loads(solved.stdout)
    text = (EXAMPLES / "records.csv").read_text()
    assert row["demand_a"] == text.count("O-,requested") / 365
    assert float(row["demand_a_stderr"]) == pytest.approx((row["demand_a"] / 365) ** 0.5)
    assert row["loss"] == pytest.approx(float(row["fit_loss"]), rel=1e-9)


def test_the_table_sets_the_replay_beside_the_model(run):
    table = run(*FIT, "--shelf-life", 42, "--method", "smooth-ph", "--confidence", "90%").stdout
    for words in ("365 days", "Demand for A", "90% interval", "Replayed", "no bursts"):
        assert words in table


def test_findings_go_to_standard_error_once_and_into_the_row(run, tmp_path):
    counts = synthetic.poisson(np.random.default_rng(0)) * np.array([[1], [3], [1], [1]])
    with open(path := tmp_path / "counts.csv", "w", newline="") as stream:
        csv.writer(stream).writerows(
            zip(*([k, *v] for k, v in synthetic.wide(counts).items()), strict=True)
        )
    result = run("fit", path, "--format", "json")
    assert result.exit_code == 0 and result.stderr.count("Demand for A comes in bursts") == 1
    assert "no --shelf-life" in result.stderr
    assert "comes in bursts" in json.loads(result.stdout)["fit_warnings"]


@pytest.mark.parametrize(
    "arguments, message",
    [
        (FIT[:2], "has the types 'A-', 'B-', 'O-'"),
        ([*FIT, "--output", FIT[1]], "it is the input file"),
        ([*FIT, "--column", "type"], "ROLE=NAME"),
        ([*FIT, "--time-unit", "week"], "counts in days"),
        (["fit", "absent.csv"], "cannot read absent.csv"),
    ],
)
def test_a_mistake_gets_a_message(run, arguments, message):
    result = run(*arguments)
    assert result.exit_code != 0 and message in result.stderr and not result.stdout


def test_the_example_records_have_the_rates_that_made_them(run):
    script = runpy.run_path(str(EXAMPLES / "make_examples.py"))
    row = json.loads(run(*FIT, "--confidence", "99.9%", "--format", "json").stdout)
    for name, rate in zip(RATES, script["RATES"].values(), strict=False):
        assert row[f"{name}_low"] < rate < row[f"{name}_high"]
    assert all("Synthetic" in path.read_text()[:20] for path in EXAMPLES.glob("*.csv"))
