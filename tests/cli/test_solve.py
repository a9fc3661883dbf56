import csv
import io
import json
import re
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, strategies as st

from pisjax import trusted_digits
from pisjax._support.text import number
from pisjax.model.system import PERFORMANCE_FIELDS
from pisjax.reporting import tables
from pisjax.reporting.labels import Labels
from tests.processes import ROOT

PAPER = "--supply-a 25 --demand-a 20 --supply-b 30 --demand-b 30"
LOST = 0.159794842686  # its row of tests/data/exact.csv

SITES = """\
Site,Supply A,demand-a,SUPPLY_B,demand_b,lost
[red]North :smile:,25,20,30,30,7
Typo,25,2O,30,30,
Negative,-1,20,30,30,
=cmd(),25,20,40,30,\x1b[2J
"""


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def line_of(text, start):
    (line,) = (line for line in text.splitlines() if line.startswith(start))
    return line.removeprefix(start).split()


def test_json_is_one_flat_object_with_digits_that_hold(pisjax):
    result = pisjax(f"solve {PAPER} --format json")
    row = strict_json(result.stdout)
    assert result.exit_code == 0 and result.stderr == ""
    assert set(PERFORMANCE_FIELDS) < set(row) and row["shelf_life"] == 1
    assert all(isinstance(value, int | float | str) for value in row.values())
    assert row["method"] == "exact" and row["digits"] >= 3
    assert row["lost"] == pytest.approx(LOST, rel=min(1e-4, 10.0 ** -row["digits"]))
    assert row["eta"] == pytest.approx(30 / 31 / 20)


def test_the_table_has_words_units_and_percentages(pisjax):
    text = pisjax(f"solve {PAPER} --shelf-life 1").stdout
    assert line_of(text, "Share of demand lost")[0].startswith("0.319")
    assert line_of(text, "Share of demand lost")[0].endswith("%")
    assert line_of(text, "Demand lost")[1:4] == ["units", "a", "day"]
    assert "units a shelf life" in pisjax(f"solve {PAPER}").stdout
    assert "units an hour" in pisjax(f"solve {PAPER} --time-unit hour").stdout
    assert max(map(len, text.splitlines())) <= 80


def test_all_methods_side_by_side(pisjax):
    rows = strict_json(pisjax(f"solve {PAPER} --compare --format json").stdout)
    expected = {"exact": LOST, "smooth-ph": 0.14269, "m3a": 0.14269, "ea": 0.07303, "pa": 0.06088}
    assert {row["method"]: row["lost"] for row in rows} == pytest.approx(expected, rel=1e-4)
    assert [row["digits"] for row in rows[1:]] == [0] * 4
    text = pisjax(f"solve {PAPER} --compare").stdout
    assert line_of(text, "Error in demand lost") == ["-10.70%", "-10.70%", "-54.30%", "-61.90%"]
    assert "η = 0.04839" in text and "SCV = " in text


def test_an_infinite_eta_is_null(pisjax):
    row = strict_json(pisjax("solve --demand-a 0 --demand-b 3 --method pa --format json").stdout)
    assert (row["eta"], row["order"], row["loss"]) == (None, None, pytest.approx(1))


def test_bad_rows_are_named_and_the_others_answered(pisjax):
    Path("sites.csv").write_text(SITES)
    result = pisjax("solve sites.csv --shelf-life 1 --method pa --format json")
    north, south = strict_json(result.stdout)
    assert result.exit_code == 1
    assert re.findall(r"Error: sites.csv, (.*?):", result.stderr) == [
        "line 3, column 'demand-a'",
        "line 4, column 'Supply A'",
    ]
    assert (north["Site"], north["lost (input)"]) == ("[red]North :smile:", 7)
    assert (north["lost"], south["supply_b"]) == (pytest.approx(0.06088, rel=1e-4), 40)


def test_users_text_stays_text(pisjax):
    Path("sites.csv").write_text(SITES)
    table, text = (pisjax(f"solve sites.csv --method pa --format {f}") for f in ("table", "csv"))
    assert "[red]North :smile:" in table.stdout and "\x1b" not in table.output + text.output
    assert "…" not in table.stdout and "0.1218%" in table.stdout
    assert [row["Site"] for row in csv.DictReader(io.StringIO(text.stdout))][1] == "'=cmd()"
    assert "no column shelf_life, so it is taken as 1" in table.stderr


def test_flags_fill_in_a_workbook_and_a_life_of_b_may_be_blank(pisjax):
    book = openpyxl.Workbook()
    for row in (["Supply A", "Shelf life B"], [25, None], [25, 0.5]):
        book.active.append(row)
    book.save("sites.xlsx")
    flags = "--demand-a 20 --supply-b 30 --demand-b 30 --shelf-life 1"
    result = pisjax(f"solve sites.xlsx {flags} --method pa --format json")
    same, shorter = strict_json(result.stdout)
    assert (same["shelf_life_b"], same["rerouted"]) == (None, pytest.approx(30 / 31))
    assert shorter["rerouted"] == pytest.approx(30 / 16)
    overruled = pisjax(f"solve sites.xlsx {flags} --supply-a 1")
    assert overruled.exit_code == 1 and "leave out --supply-a" in overruled.stderr


@pytest.mark.parametrize("name", ["out.csv", "out.json"])
def test_an_output_file_can_be_read_back(pisjax, name):
    result = pisjax(f"solve {PAPER} --method pa --output {name}")
    assert result.exit_code == 0 and result.output == ""
    (row,) = strict_json(pisjax(f"solve {name} --method pa --format json").stdout)
    assert float(row["lost (input)"]) == row["lost"]


def test_no_good_row_leaves_the_output_file_alone(pisjax):
    Path("sites.csv").write_text("demand_a,demand_b\n-1,2\n")
    Path("out.csv").write_text("earlier")
    assert pisjax("solve sites.csv -o out.csv").exit_code == 1
    assert "it is the input file" in pisjax("solve sites.csv -o sites.csv").stderr
    assert Path("out.csv").read_text() == "earlier"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--demand-a 1", "Missing --demand-b"),
        ("absent.csv", "cannot read absent.csv"),
        (".", "cannot read"),
        (f"{PAPER} --supply-a -1", "--supply-a must be finite and 0 or more, got -1"),
        (f"{PAPER} --supply-a nan", "'--supply-a': 'nan' is not a number"),
        (f"{PAPER} --supply-a inf", "'--supply-a': 'inf' is not a number"),
        (f"{PAPER} --supply-a 1,250", "can be read two ways"),
        (f"{PAPER} --supply-a 5%", "is a percentage"),
        (f"{PAPER} --shelf-life 0", "--shelf-life must be finite and more than 0"),
        (f"{PAPER} --shelf-life 1e9", "at most 1,000,000"),
        (f"{PAPER} --order 0", "order must be a whole number"),
        (f"{PAPER} --tolerance 0", "tolerance must be more than 0"),
        (f"{PAPER} --order 8 --tolerance 1%", "not both"),
        (f"{PAPER} --order 8 --method ea", "--method exact only"),
        (f"{PAPER} --compare --method ea", "leave out --method"),
        (f"{PAPER} --decimal dash", "decimal must be point or comma"),
        (f"{PAPER} -o absent/out.csv", "its folder does not exist"),
        (f"{PAPER} -o out.xlsx", "Name a .csv file"),
    ],
)
def test_bad_input_gets_one_message(pisjax, arguments, message):
    result = pisjax(f"solve {arguments}")
    assert result.exit_code != 0 and result.stdout == ""
    assert message in result.stderr and result.stderr.count("Error:") == 1


@pytest.mark.parametrize(
    ("value", "error", "digits"),
    [(1, 2e-5, 4), (1e-40, 3e-44, 3), (1, 0.5, 0), (0, 0, 10), (0, 1, 0), (1, float("nan"), 0)],
)
def test_trusted_digits(value, error, digits):
    assert trusted_digits(value, error) == digits


@given(st.floats(1e-300, 1e300), st.integers(1, 8))
def test_a_printed_number_keeps_its_digits(value, digits):
    printed = float(number(value, digits).replace(",", ""))
    assert abs(printed - value) <= 5.0001 * 10.0**-digits * value


def test_the_table_leaves_no_field_out():
    table = tables.performance_table({"": lambda name: name}, Labels())
    assert sorted(line[1] for lines in table.sections for line in lines) == sorted(
        PERFORMANCE_FIELDS
    )


def test_a_small_loss_has_its_digits_too(pisjax):
    flags = "--supply-a 25.2 --demand-a 25 --supply-b 2 --demand-b 2 --shelf-life 42"
    row = strict_json(pisjax(f"solve {flags} --format json").stdout)
    assert row["lost_b"] < 1e-6 and row["digits"] >= 4


def test_a_table_uses_the_files_unit_and_hides_a_fits_columns(pisjax):
    Path("weekly.csv").write_text(
        "Site,Supply A (per week),Demand A (per week),supply_b,demand_b,shelf_life,fit_days\n"
        "North,25,20,30,30,1,365\n"
    )
    text = pisjax("solve weekly.csv").stdout
    assert "units a week" in text and "Site: North" in text and "fit_days" not in text


def test_a_flag_beside_a_file_in_weeks_needs_its_unit_confirmed(pisjax):
    with open("weekly.csv", "w") as stream:
        stream.write("supply_a (per week),demand_a (per week),supply_b,demand_b\n3,2,0,0\n")
    result = pisjax("solve weekly.csv --shelf-life 42")
    assert result.exit_code == 1 and "--shelf-life 42 means 42 weeks" in result.stderr
    assert "the file has no shelf life" in pisjax("solve weekly.csv").stderr
    assert pisjax("solve weekly.csv --shelf-life 6 --time-unit week").stderr == ""
    assert "converts nothing" in pisjax("solve weekly.csv --shelf-life 42 --time-unit day").stderr


@pytest.mark.slow
def test_workbooks_as_other_programs_write_them(pisjax):
    folder = ROOT / "tests" / "data" / "workbooks"
    result = pisjax(f"solve '{folder}/uncomputed_formula.xlsx'")
    assert result.exit_code == 1 and "computed the formula in cell" in result.stderr
    first, second = json.loads(
        pisjax(f"optimize '{folder}/merged_target.xlsx' --format json").stdout
    )
    assert second["loss"] == pytest.approx(first["max_loss"]) == second["max_loss"]


@pytest.mark.parametrize("cell, name", [("'t Gooi", "'t Gooi"), ("'-x", "-x")])
def test_a_fitted_type_loses_only_the_apostrophe_that_escapes_it(pisjax, cell, name):
    Path("fit.csv").write_text(
        "supply_a,demand_a,supply_b,demand_b,shelf_life,fit_type_a,fit_type_b\n"
        f"3,2,1,1,5,{cell},Zuid\n"
    )
    assert f"Mean stock of {name} " in pisjax("solve fit.csv --method pa").stdout


RATES = "supply_a,demand_a,supply_b,demand_b,shelf_life,{}\n3,2,1,1,5,2\n"


def test_a_column_that_may_be_a_size_is_refused_until_it_is_renamed(pisjax):
    Path("sites.csv").write_text(RATES.format("Mean request size A"))
    result = pisjax("solve sites.csv")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "looks like request_size_a, which the table lacks. Rename the column" in result.stderr


@pytest.mark.slow
def test_a_renamed_column_gives_the_size(pisjax):
    Path("sites.csv").write_text(RATES.format("Request size A"))
    assert json.loads(pisjax("solve sites.csv --format json").stdout)[0]["request_size_a"] == 2


@pytest.mark.parametrize("column", ["request_size_a_stderr", "d_loss_d_request_size_a"])
def test_a_column_that_a_command_writes_is_not_taken_for_a_size(pisjax, column):
    Path("sites.csv").write_text(RATES.format(column))
    result = pisjax("solve sites.csv --method pa")
    assert (result.exit_code, result.stderr) == (0, "")
