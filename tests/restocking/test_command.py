"""`pisjax restock` as a bank runs it."""

import csv
import datetime
import io
import json
import re

import numpy as np
import pytest

import pisjax as pj
from benchmarks.demand_sources import ONE_TYPE, draw
from pisjax.restocking.rules.weekdays import checked_weekdays
from tests.restocking.by_hand import followed, table_of, unit_by_unit, write

DEMAND = draw("season", ONE_TYPE, 168, 168, 0)  # ends on a Sunday
TRAIN = "restock days.csv --shelf-life 4 --lead-time 1 --max-loss 1%"
LEVELS = [f"level_{day}" for day in ("mon", "tue", "wed", "thu", "fri", "sat", "sun")]


@pytest.fixture(autouse=True)
def records(tmp_path):
    write(tmp_path / "days.csv", table_of(DEMAND))
    write(tmp_path / "two.csv", table_of(np.tile(DEMAND, 2), ["A+", "O-"]))
    (tmp_path / "ours.csv").write_text("level\n45\n")


def rows_of(done, status=0):
    assert done.exit_code == status, done.output
    return json.loads(done.stdout)


def said(done):
    return " ".join(done.output.split())


def test_the_table_leads_with_unseen_days(pisjax):
    done = pisjax(TRAIN + " --order-days sun-thu")
    assert done.exit_code == 0
    assert re.match(r"On 84 days that it had not seen, the rule lost [\d.]+%", done.stdout)
    assert re.search(r"platelets( +[\d.]+){4} +- +- +[\d.]+\n", done.stdout)
    for words in ("Best constant", "interval", "in stock and on order", "too short to tell"):
        assert words in said(done)


@pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")
@pytest.mark.parametrize("name", ["rule.csv", "rule.json"])
def test_a_saved_rule_is_tested_on_later_days_alone(pisjax, tmp_path, name):
    assert pisjax(f"{TRAIN} --order-days mon-sat --end 2024-03-10 -o {name}").exit_code == 0
    text = (tmp_path / name).read_text()
    (saved,) = json.loads(text) if name.endswith("json") else csv.DictReader(io.StringIO(text))
    assert not saved["level_sun"] and not saved["heldout_loss"]
    assert "untested" in saved["warnings"]
    (row,) = rows_of(pisjax(f"restock days.csv --rule {name} --format json"))
    levels = [float(saved[x]) for x in LEVELS[:6]]
    assert [row[x] for x in LEVELS] == [*levels, None]
    loop = followed(pj.restock(tmp_path / "days.csv", rule=tmp_path / name).rule, DEMAND)
    assert (row["heldout_start"], row["heldout_days"], row["is_heldout"]) == (
        "2024-03-11",
        98,
        True,
    )
    assert row["heldout_stock"] == pytest.approx(loop["stock"][70:].mean())
    assert (
        row["heldout_loss_low"]
        <= loop["lost"][70:].sum() / DEMAND[70:].sum()
        == row["heldout_loss"]
    )

    same = pisjax(f"restock days.csv --rule {name} --end 2024-03-10 --format json")
    assert not rows_of(same)[0]["is_heldout"] and "trained on these very days" in same.stderr


@pytest.mark.parametrize(
    "typed",
    [
        "level\n45\n",
        "Type;Mon;Tue;Wed;Thu;Fri;Sat;Sun\nPlatelets;45,0;45;45;45;45;45;45\n",
        "Mo,Tues,We,Thurs,level fri,Sat,Sunday\n45,45,45,45,45,45,45\n",
        "type,level,Monday,comment\nplatelets,45,45,as today\n",
        '[{"type": "platelets", "level": 45, "typical_demand": null}]',
    ],
)
def test_a_typed_rule_stands_as_it_is(pisjax, tmp_path, typed):
    name = "typed.json" if typed[0] == "[" else "typed.csv"
    (tmp_path / name).write_text(typed)
    (row,) = rows_of(done := pisjax(f"restock days.csv --rule {name} --shelf-life 4 --format json"))
    loop = unit_by_unit(np.full((7, 1), 45), 1, np.inf, DEMAND, [()], [4], 1)
    assert row["heldout_lost"] == pytest.approx(loop["lost"][29:].mean()) and row["heldout_lost"]
    assert row["typical_demand"] is row["holds"] is row["constant_loss"] is None
    assert "arrive the next day" in done.stderr


def test_a_typed_rule_that_misses_its_target_fails(pisjax):
    done = pisjax(f"{TRAIN} --rule ours.csv".replace("1%", "0.01%"))
    assert done.exit_code == 1 and "(misses)" in done.stdout
    assert "The rule does not hold" in done.stderr and "with hindsight" in said(done)


def test_the_next_order(pisjax, tmp_path):
    (tmp_path / "rule.csv").write_text(
        "type,substitutes,mon,thu,typical_demand,memory_days,shelf_life,lead_time\n"
        "O neg,,60,9,40,10,4,1\nA pos,O neg,50,70,40,10,4,1\n"
    )
    recent = 40
    for units in 2 * DEMAND[:, 0]:
        recent += (units - recent) / 10
    line = "restock two.csv --rule rule.csv --in-stock a+=5 --in-stock O-=12"
    line += " --on-order 0 --on-order O-=3"
    rows = {x["type"]: x for x in rows_of(pisjax(line + " --today 2024-06-17 --format json"))}
    assert rows["O neg"]["recent_demand"] == pytest.approx(recent)
    assert rows["O neg"]["order_date"] == "2024-06-17"
    assert rows["O neg"]["order"] == round(60 * recent / 40) - 15
    assert rows["A pos"]["order"] == round(50 * recent / 40) - 5
    assert rows["A pos"]["heldout_substitution"] > 0 == rows["O neg"]["heldout_substitution_high"]
    later = pisjax(line + " --today 2024-06-18")
    assert (
        f"On Thursday, 2024-06-20, order 0 units of O neg and {round(70 * recent / 40) - 5}"
        in said(later)
    )
    assert "Tuesday is no order day" in later.stderr
    assert "The records end 198 days before" in pisjax(line + " --today 2025-01-01").stderr
    early = (f"{line} --today 2024-02-01 {x} --format json" for x in ("", "--end 2024-01-31"))
    assert len({rows_of(pisjax(x))[0]["recent_demand"] for x in early}) == 1
    assert "which day is the order for" in pisjax(line).stderr
    line = "restock two.csv --rule rule.csv --today 2024-06-18 --in-stock"
    assert "units of each type" in pisjax(f"{line} 9").stderr
    assert "are on their way" in pisjax(f"{line} 0").stderr


def test_an_empty_cell_or_a_dash_is_no_order(pisjax, tmp_path):
    (tmp_path / "typed.csv").write_text("type,level,sat,sun\nA+,1000,,-\nO-,9,,-\n")
    rows = rows_of(done := pisjax("restock two.csv --rule typed.csv --shelf-life 60 --format json"))
    assert [rows[0][x] for x in LEVELS] == [1000] * 5 + [None] * 2
    assert 0 < rows[0]["heldout_outdating"] < 1
    assert "No type stands in" in done.stderr and "to tell what would expire" in done.stderr


@pytest.mark.slow
def test_each_site_has_its_rule_and_one_without_stops_no_other(pisjax, tmp_path):
    days = table_of(np.concatenate([DEMAND[:70], 3 * DEMAND[:70], 0 * DEMAND[:70]]))
    days["date"] = np.tile(days["date"][:70], 3)
    write(tmp_path / "sites.csv", days | {"site": np.repeat(["North", "South", "Shut"], 70)})
    done = pisjax(TRAIN.replace("days", "sites") + " --by site -o rules.json")
    rows = {row["site"]: row for row in json.loads((tmp_path / "rules.json").read_text())}
    assert done.exit_code == 1 and "no demand" in rows["Shut"]["message"]
    assert rows["South"]["level_mon"] == pytest.approx(3 * rows["North"]["level_mon"], rel=0.05)
    (row,) = rows_of(pisjax("restock sites.csv --where site=South --rule rules.json --format json"))
    assert row["level_mon"] == rows["South"]["level_mon"]
    pisjax(TRAIN.replace("days", "sites") + " --where site=North -o north.csv")
    other = pisjax("restock sites.csv --where site=South --rule north.csv")
    assert "no rule for South" in other.stderr
    assert "several sites" in pisjax("restock sites.csv --rule rules.json").stderr


def test_orders_further_apart_than_the_life(pisjax):
    done = pisjax(TRAIN + " --order-days thu --end 2024-03-10 -o rule.csv")
    assert done.exit_code == 1 and done.stdout.startswith("NOT A RULE")
    assert "Orders are up to 7 days apart and a unit lasts 4 days" in done.stderr
    assert "only the nearest rule" in pisjax("order rule.csv --in-stock 3 --on-order 0").stderr


@pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")
def test_a_run_with_no_rule_replaces_no_file(pisjax, tmp_path):
    done = pisjax(TRAIN + " --order-days thu --end 2024-03-10 -o ours.csv")
    assert done.exit_code == 1 and "ours.csv is left as it was" in done.stderr
    found = pj.restock(table_of(DEMAND[:70]), {"max_loss": 0.01}, shelf_life=4, order_days="thu")
    with pytest.raises(pj.FileError, match="left as it was"):
        found.save(tmp_path / "ours.csv")
    assert (tmp_path / "ours.csv").read_text() == "level\n45\n"


@pytest.mark.parametrize("output", ["-o", "--daily"])
def test_no_output_replaces_a_what_if_s_closed_dates(pisjax, tmp_path, output):
    (tmp_path / "shut.csv").write_text("date\n2024-02-01\n")
    done = pisjax(f"{TRAIN} --what-if closed=shut.csv {output} shut.csv")
    assert done.exit_code == 1 and "it is the input file" in done.stderr
    assert (tmp_path / "shut.csv").read_text() == "date\n2024-02-01\n"


def test_issues_and_gaps_are_named(pisjax, tmp_path):
    days = table_of(DEMAND)
    kept = ~np.isin(np.arange(len(DEMAND)), range(60, 85))
    write(tmp_path / "used.csv", {"date": days["date"][kept], "issued": DEMAND[kept, 0]})
    line = "restock used.csv --rule ours.csv --shelf-life 4 --format json"
    done = pisjax(line)
    assert "Warning: Issues are not requests" in done.stderr and "--keep-gaps" in done.stderr
    (row,) = rows_of(pisjax(line + " --skip-gaps"))
    assert row["heldout_days"] == len(DEMAND) - 28 - 29  # whole weeks are cut out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--shelf-life 0.5", "--shelf-life must be at least 1 day"),
        ("--lead-time 61", "--lead-time must be a whole number of days from 0 to 60"),
        ("--lead-time 1.5", "--lead-time must be a whole number"),
        ("--order-days ''", "--order-days names no order day"),
        ("--order-days mon-fry", "'fry', which is no weekday"),
        ("--end 2024-01-09", "the records have 9 days, and it takes 14"),
        ("--on-order 3", "--on-order needs --in-stock"),
        ("--today 2024-06-17 --in-stock 2.5", "--in-stock must be whole"),
        ("--today 2024-06-17 --in-stock plasma=2", "'plasma', which is not among the types"),
        ("--in-stock 3 --in-stock 9", "two numbers for one type"),
        ("--in-stock 3 --today 5", "--today must be named as the records"),
        ("--cost -1", "--cost must be finite and 0 or more"),
        ("--max-loss-b 1%", "--max-loss-b is for the two types A and B"),
        ("--cost 2 --cost-a 1", "not both"),
        ("--rule ours.csv -o ours.csv", "it is the input file"),
        ("--rule days.csv", "level_mon"),
        ("--shelf-life 5-2", "must be days such as 4, 2-5"),
        ("--shelf-life 2=10%,3=40%", "add up to 50%"),
        ("--order-days mon --delivery-days tue --lead-time 0", "must be a delivery day too"),
        ("--shelf-life 2-9999", "each life in --shelf-life must be a whole number from 1 to 1,100"),
        ("--holidays GB", "'GB-ENG'"),
        ("--holidays CH", "which region of CH"),
        ("--holidays AU", "'AU-NSW'"),
        ("--holidays UA", "--closed"),
        ("--holidays Narnia", "a country's ISO code"),
        ("--holidays DE-XX", "whose parts are"),
        ("--closed ours.csv", "column 'date'"),
        ("--returns 8", "under 100%"),
        ("--fill-rate 85", "--fill-rate must be a share from 1% to 100%"),
        ("--max-order 0", "--max-order must be a whole number"),
        ("--cost-delivery -1", "--cost-delivery must be finite and 0 or more"),
        ("--pack 2.5", "--pack must be a whole number"),
        ("--min-stock plasma=2", "not among the types"),
        ("--what-if colour=red", "cannot change 'colour'"),
        ("--what-if pool", "needs the sites of --by"),
        ("--workbook sheet.csv", "ends in .xlsx"),
        ("--daily days.csv", "it is the input file"),
    ],
)
def test_bad_flags(pisjax, flags, message):
    done = pisjax(f"{TRAIN} {flags}")
    assert done.exit_code in (1, 2) and message in said(done)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("type,level\nplasma,5\n", "the rule is for 'plasma', and the records have 'platelets'"),
        ("type,level\nplatelets,-5\n", "level of 'platelets' must be finite and 0 or more"),
        ("type,level\nplatelets,many\n", "line 2"),
        ("type,level_mon,lead_time\nplatelets,,1\n", "no order day"),
        ("level,lead_time\n5,90\n", "lead_time must be a whole number of days from 0 to 60"),
        ("level,weekend\n5,3\n", "'weekend', which would be left unused"),
        ("level,order days\n5,mon-fri\n", "'order days', which would be left unused"),
        ("level,feasible,trained_from\n5,False,\n", "only the nearest rule"),
        ("level,memory_days\n5,10\n", "needs a 'typical_demand'"),
        ("type,level\nplatelets,5\nPlatelets,6\n", "a row a type"),
    ],
)
def test_bad_rules(pisjax, tmp_path, rule, message):
    (tmp_path / "bad.csv").write_text(rule)
    done = pisjax("restock days.csv --shelf-life 4 --rule bad.csv")
    assert done.exit_code == 1 and message in said(done)


def test_bad_records(pisjax, tmp_path):
    months = {"month": [f"2024-{x:02}" for x in range(1, 13)], "requested": range(400, 412)}
    write(tmp_path / "months.csv", months)
    write(tmp_path / "supply.csv", {"date": table_of(DEMAND)["date"], "received": DEMAND[:, 0]})
    assert "are monthly totals" in pisjax(TRAIN.replace("days", "months")).stderr
    assert "do not give the demand" in pisjax(TRAIN.replace("days", "supply")).stderr
    assert "needs a shelf life" in pisjax("restock days.csv --max-loss 1%").stderr
    assert "nothing here asks" in pisjax("restock days.csv --shelf-life 4").stderr


@pytest.mark.parametrize(
    ("days", "chosen"),
    [
        ("mon-fri", "1111100"),
        ("Sun - Thu", "1111001"),
        ("fri-mon,wed", "1010111"),
        ("Tuesday to Thursday", "0111000"),
        (["mon", "thurs"], "1001000"),
        ("sat-sat", "0000010"),
    ],
)
def test_order_days(days, chosen):
    assert "".join(str(int(x)) for x in checked_weekdays("order_days", days)) == chosen


@pytest.mark.slow
def test_the_report(pisjax, tmp_path):
    write(tmp_path / "days.csv", table_of(DEMAND, ["<b>x"]))
    assert pisjax(TRAIN + " --report rule.html").exit_code == 0
    page = (tmp_path / "rule.html").read_text(encoding="utf-8")
    assert page.count("<svg") == 3 and "<b>" not in page and "--" not in page.split("<body>")[1]
    curve = page.partition("What a tighter target would waste")[2]
    stock = [float(x) for x in re.findall(r">([\d.]+)</td>\s*</tr>", curve)]
    assert len(stock) == 5 and stock == sorted(stock) and stock[-1] > 1.3 * stock[0]


@pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")
def test_the_library_saves_what_it_reads(tmp_path):
    dates = datetime.date(2020, 1, 1), datetime.date(2020, 12, 31)
    rule = pj.RestockingRule(levels={"": [40, None] * 3 + [5]}, typical_demand=15, trained_on=dates)
    first = pj.restock(table_of(DEMAND), rule=rule, shelf_life=4, lead_time=1)
    first.save(tmp_path / "rule.csv")
    again = pj.restock(tmp_path / "days.csv", rule=tmp_path / "rule.csv")
    assert (again.rule, again.heldout) == (first.rule, first.heldout)
