"""Saved rules, after a spreadsheet or a hand has been at them."""

import csv
import dataclasses
import datetime
import json

import numpy as np
import openpyxl
import pytest

import pisjax as pj
from benchmarks.demand_sources import ONE_TYPE, draw
from tests.restocking.by_hand import table_of, write
from tests.restocking.test_mornings import ALL, followed

pytestmark = pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")

DEMAND = draw("season", ONE_TYPE, 168, 168, 0)
DATES = datetime.date(2024, 1, 1), datetime.date(2024, 3, 31)
RULE = pj.RestockingRule(levels={"platelets": 66.5}, typical_demand=16.4, trained_on=DATES)


@pytest.fixture
def edited(tmp_path):
    """Writes the saved rule with some cells changed, and some columns renamed."""
    write(tmp_path / "days.csv", table_of(DEMAND))
    found = pj.restock(
        tmp_path / "days.csv", targets=pj.Targets(loss=0.01), rule=RULE, shelf_life=4
    )

    def edit(names=(), **cells):
        row = {dict(names).get(k, k): x for k, x in (found.as_rows()[0] | cells).items()}
        with open(tmp_path / "rule.csv", "w", newline="") as file:
            csv.writer(file).writerows([row, row.values()])
        return tmp_path / "rule.csv"

    return edit


@pytest.mark.parametrize("name", ["rule.csv", "rule.json"])
def test_every_setting_is_read_back(tmp_path, name):
    goals = {"cost": {"*": 2, "south": 3}, "cost_lost": 9, "max_type_loss": {"South": 0.02}}
    found, _ = followed(dataclasses.replace(ALL, min_stock=2), tmp_path, costs=goals)
    found.save(tmp_path / name)
    again = pj.restock(tmp_path / "days.csv", rule=tmp_path / name)
    assert (again.rule, again.heldout, again.holds) == (found.rule, found.heldout, found.holds)
    assert again.rule.goals["cost"] == {"=North": 2, "South": 3}


@pytest.mark.parametrize(
    "dates", [("1/1/2024", "3/31/2024"), ("01.01.2024", "31.03.2024"), ("45292", "45382")]
)
def test_dates_as_a_spreadsheet_writes_them(pisjax, edited, dates):
    edited(trained_from=dates[0], trained_until=dates[1])
    (row,) = json.loads(pisjax("restock days.csv --rule rule.csv --format json").stdout)
    assert row["heldout_start"] == "2024-04-01"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"trained_from": "1/2/2024", "trained_until": "3/4/2024"}, "--date-order"),
        ({"trained_until": "soon"}, "'soon' is not a date"),
        ({"feasible": "FALSCH"}, "only the nearest rule"),
        ({"level_mon": 1e30}, "up to 1,000,000,000"),
        ({"bonus": 5}, "'bonus', which would be left unused"),
        ({"names": {"substitutes": "Ersatz"}}, "lacks 'substitutes'"),
        ({"names": {"holidays": "Feiertage"}}, "lacks 'holidays'"),
        ({"format": 3}, "a later version"),
        ({"max_loss": 7}, "max_loss must be a fraction"),
        ({"cover": "1 2"}, "cover must be 8 numbers"),
    ],
)
def test_a_damaged_rule_is_refused(pisjax, edited, change, words):
    edited(**change)
    for line in ("restock days.csv --rule rule.csv", "order rule.csv --in-stock 3"):
        done = pisjax(line)
        assert done.exit_code == 1 and words in done.stderr


def test_a_row_that_is_cut_short_is_refused(pisjax, edited):
    text = (path := edited()).read_text()
    path.write_text(text[: text.index(",16.4") + 2])
    assert "cut short" in pisjax("order rule.csv days.csv --in-stock 3").stderr


def test_sheet_and_decimal_reach_the_rule(pisjax, tmp_path, edited):
    book = openpyxl.Workbook()
    for name, level in (("old", 9), ("new", 45)):
        (sheet := book.create_sheet(name)).append(["type", "level"])
        sheet.append(["platelets", level])
    book.save(tmp_path / "rules.xlsx")
    (tmp_path / "typed.csv").write_text('type,level\nplatelets,"1,045"\n')
    for given, level in (("rules.xlsx --sheet new", 45), ("typed.csv --decimal point", 1045)):
        done = pisjax(f"restock days.csv --shelf-life 4 --format json --rule {given}")
        assert json.loads(done.stdout)[0]["level_mon"] == level


def test_a_rule_keeps_its_target_and_is_reviewed_beside_the_bank(pisjax, tmp_path, edited):
    edited()
    done = pisjax("restock days.csv --rule rule.csv")
    assert (
        done.exit_code == 0
        and "The rule holds" in done.stdout
        and "no need to train" in done.stdout
    )
    busier = DEMAND * np.where(np.arange(168) < 150, 1, 3)[:, None]
    write(
        tmp_path / "days.csv",
        table_of(busier) | {"platelets received": [20] * 168, "platelets discarded": [2] * 168},
    )
    done = pisjax("restock days.csv --rule rule.csv")
    said = " ".join(done.stdout.split())
    assert done.exit_code == 1 and "Train the rule again: it misses a target" in said
    assert f" {20 * 77:,} Units discarded" in said and f" {2 * 77} Train" in said
    assert pisjax("restock days.csv --rule rule.csv --max-loss 50%").exit_code == 0


def test_flags_that_reverse_the_rule_s_substitutes_and_a_rule_of_other_types(pisjax, tmp_path):
    write(tmp_path / "two.csv", table_of(np.tile(DEMAND, 2), ["adult", "child"]))
    (tmp_path / "rule.csv").write_text(
        "type,substitutes,level,shelf_life\nadult,,45,4\nchild,adult,45,4\n"
    )
    assert "reverse" not in pisjax("restock two.csv --rule rule.csv").stderr
    assert (
        "reverse of the rule's"
        in pisjax("restock two.csv --rule rule.csv --substitutes adult=child").stderr
    )
    write(tmp_path / "two.csv", table_of(np.tile(DEMAND, 2), ["A+", "O-"]))
    said = pisjax("restock two.csv --rule rule.csv").stderr
    assert "--rule names" in said and "--substitutes" not in said


def test_an_unknown_keyword_names_the_function():
    with pytest.raises(TypeError, match=r"restock\(\) got an unexpected keyword argument 'lives'"):
        pj.restock(table_of(DEMAND), rule=RULE, lives=3)
