"""What the commands pass through, and how they word their figures."""

import json
import pathlib
import re

import openpyxl
import pytest

from tests.processes import ROOT

RELEASE = ROOT / "tests" / "release" / "5bfb719"
PLAN = "--demand-a 6 --demand-b 4 --shelf-life 42 --cost-a 1.3 --method smooth-ph"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rates.json", "rates.csv"])
def test_a_fits_numbers_pass_through_as_numbers(pisjax, name):
    result = pisjax(f"optimize '{RELEASE / name}' --max-loss 1% --method smooth-ph --format json")
    (row,), fit = json.loads(result.stdout), json.loads((RELEASE / "rates.json").read_text())
    carried = {k: x for k, x in fit.items() if k.startswith("fit_") or k.endswith("_low")}
    assert {name: row[name] for name in carried} == carried
    assert row["supply_a (input)"] == fit["supply_a"] and type(row["fit_days"]) is int


@pytest.mark.parametrize(
    "text, expected",
    [
        (
            '[{"demand_a": 6, "code": "12", "x": 12}, {"demand_a": 6, "code": "1.5", "x": null}]',
            [("12", 12), ("1.5", None)],
        ),
        (
            "demand_a,code,x\n6,007,0.25\n6,1.5,\n6,12,3\n",
            [("007", 0.25), ("1.5", None), ("12", 3)],
        ),
        ("demand_a,code,x\n6,12,1.10\n6,13,1.1\n", [("12", "1.10"), ("13", "1.1")]),
    ],
)
def test_numbers_stay_numbers_and_codes_stay_text(pisjax, text, expected):
    pathlib.Path("sites").write_text(text)
    rows = json.loads(pisjax("solve sites --demand-b 4 --method smooth-ph --format json").stdout)
    assert [(row["code"], row["x"]) for row in rows] == expected


@pytest.mark.parametrize("is_workbook", [False, True])
def test_booleans_stay_booleans_and_their_words_stay_text(pisjax, is_workbook):
    header, lines = (
        ["demand_a", "open", "note"],
        [[6, True, "true"], [6, False, "x"], [6, None, "x"]],
    )
    if is_workbook:
        book = openpyxl.Workbook()
        for line in (header, *lines):
            book.active.append(line)
        book.save("sites")
    else:
        objects = [dict(zip(header, line, strict=True)) for line in lines]
        pathlib.Path("sites").write_text(json.dumps(objects))
    rows = json.loads(pisjax("solve sites --demand-b 4 --method smooth-ph --format json").stdout)
    assert [repr(row["open"]) for row in rows] == ["True", "False", "None"]
    assert rows[0]["note"] == "true"


def test_no_absurd_percentage(pisjax):
    rates = "--supply-a 12 --demand-a 6 --supply-b 8 --demand-b 4 --shelf-life 42"
    text = pisjax(f"solve {rates} --method smooth-ph").stdout
    assert not re.search(r"e[+-]\d+%", text) and "<0.00001%" in text
    text = pisjax(f"optimize {PLAN} --max-loss 1e-8").stdout
    assert not re.search(r"e[+-]\d+%", text) and "at most 0.000001%" in text


def test_one_day_is_singular(pisjax):
    text = pisjax("solve --demand-a 6 --demand-b 4 --shelf-life 1 --method smooth-ph").stdout
    assert re.search(r"Shelf life +1 +1 +day\n", text)


def test_a_change_that_breaks_a_target_says_so(pisjax):
    line = f"sensitivities {PLAN} --max-loss 0.1%"
    marked = [x.split("  ")[0] for x in pisjax(line).stdout.splitlines() if "(misses)" in x]
    assert marked == ["Demand for A +1%", "Demand for B +1%"]
    rows = json.loads(pisjax(f"{line} --format json").stdout)
    assert [row["change"] for row in rows if row["misses"] == "loss"] == ["demand_a", "demand_b"]
    assert "(misses)" in pisjax(f"optimize {PLAN} --max-loss 0.1% --max-outdating 0.001%").stdout
