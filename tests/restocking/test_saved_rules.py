"""Saved rules, after a spreadsheet or a hand has been at them."""

import csv
import dataclasses
import datetime
import json
import sys

import numpy as np
import openpyxl
import pytest

import pisjax as pj
from benchmarks.demand_sources import ONE_TYPE, draw
from pisjax.restocking.rules.closed_days import public_holidays
from pisjax.restocking.rules.saving import COLUMNS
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


@pytest.mark.slow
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
        ({"format": 4}, "a later version"),
        ({"max_loss": 7}, "max_loss must be a fraction"),
        ({"read_as": "--event issued"}, "read_as is damaged"),
        ({"holiday_dates": "US 1/1/2025"}, "holiday_dates must be"),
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


def test_a_saved_rule_needs_only_the_columns_of_its_own_format(pisjax, edited):
    newer = set(COLUMNS[3]) - set(COLUMNS[2])
    line = "order rule.csv --in-stock 3 --on-order 0 --today 2024-06-17 --format json"
    edited()
    whole = json.loads(pisjax(line).stdout)
    for version in (2, 3):
        path = edited(format=version)
        (row,) = csv.DictReader(path.read_text().splitlines())
        kept = {name: cell for name, cell in row.items() if name not in newer}
        with open(path, "w", newline="") as file:
            csv.writer(file).writerows([kept, kept.values()])
        if version == 2:
            assert json.loads(pisjax(line).stdout) == whole
        else:
            assert "lacks 'wild_day'" in pisjax(line).stderr


def test_a_rule_reads_later_records_as_it_read_its_own(pisjax, tmp_path):
    days = {"day": np.repeat(table_of(DEMAND)["date"], 2), "site": ["North", "South"] * 168}
    days["uitgifte"] = np.column_stack([DEMAND, 5 * DEMAND]).ravel()
    write(tmp_path / "export.csv", days)
    write(tmp_path / "plain.csv", {"date": table_of(DEMAND)["date"], "requested": DEMAND[:, 0]})
    (tmp_path / "typed.csv").write_text("level,typical_demand,shelf_life\n66,16,4\n")
    flags = "--requested uitgifte --where site=North"
    assert pisjax(f"restock export.csv {flags} --rule typed.csv -o rule.csv").exit_code == 0
    assert pisjax(f"read export.csv {flags} -o counts.csv").exit_code == 0
    line = "--in-stock 9 --on-order 9 --today 2024-06-17 --format json"
    expected = json.loads(pisjax(f"order typed.csv plain.csv {line}").stdout)[0]["order"]
    for records in ("export.csv", f"export.csv {flags}", "counts.csv", "plain.csv"):
        assert json.loads(pisjax(f"order rule.csv {records} {line}").stdout)[0]["order"] == expected
    assert "'read_as'" in pisjax("restock export.csv --rule rule.csv").stderr


def test_a_rule_remembers_the_bank_s_own_policy_for_its_own_substitutes_alone(pisjax, tmp_path):
    write(tmp_path / "two.csv", table_of(np.tile(DEMAND, 2), ["A", "O"]))
    (tmp_path / "typed.csv").write_text(
        "type,substitutes,level,shelf_life,blood_component\nA,,45,4,red-cells\nO,A,45,4,red-cells\n"
    )
    morning = "--in-stock 0 --on-order 0 --today 2024-06-17"
    for line in (f"order typed.csv {morning}", "restock two.csv --rule typed.csv"):
        assert "A for O, which is not compatible" in pisjax(line).stderr
        assert [pisjax(f"{line} {x}").exit_code for x in ("", "--allow-incompatible")] == [1, 0]
    pisjax("restock two.csv --rule typed.csv --allow-incompatible -o rule.csv")
    for line in (f"order rule.csv {morning}", f"order rule.csv two.csv {morning}"):
        assert pisjax(line).exit_code == 0
    assert pisjax("restock two.csv --rule rule.csv").exit_code == 0
    assert pisjax("restock two.csv --rule rule.csv --substitutes O=A").exit_code == 1


def test_a_rule_keeps_its_holidays_and_then_needs_no_package(pisjax, tmp_path, monkeypatch):
    write(tmp_path / "days.csv", table_of(DEMAND))
    (tmp_path / "typed.csv").write_text("level,shelf_life\n66,4\n")
    done = pisjax("restock days.csv --rule typed.csv --holidays SE -o rule.csv")
    assert "2024-12-24" in done.stdout
    line = "order rule.csv --in-stock 9 --on-order 9 --format json --today"
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "holidays", None)
        public_holidays.cache_clear()
        assert json.loads(pisjax(f"{line} 2025-12-23").stdout)[0]["delivery_date"] is None
    path = tmp_path / "rule.csv"
    path.write_text(path.read_text().replace(",SE,", ",NL,"))  # which works on Christmas Eve
    assert json.loads(pisjax(f"{line} 2025-12-23").stdout)[0]["delivery_date"] == "2025-12-24"


def test_a_rule_of_too_many_types_is_refused(pisjax, tmp_path):
    (tmp_path / "rule.csv").write_text("type,level\n" + "".join(f"T{n},5\n" for n in range(5000)))
    done = pisjax("order rule.csv --in-stock 0 --on-order 0")
    assert done.exit_code == 1 and "5,000 types, and the limit is 32" in done.stderr
    with pytest.raises(pj.InputError, match="limit is 32"):
        pj.RestockingRule(levels={f"T{n}": 5 for n in range(33)})
