"""The planner's guide through a year: set-up, a filled sheet, the review, and training again."""

import datetime
import json
import re

import numpy as np
import pytest

from tests.processes import ROOT
from tests.restocking.sheets import type_in

FIRST, DAYS = datetime.date(2026, 11, 1), 380
WEEK = [20, 19, 18, 18, 19, 9, 8]


def commands_under(heading):
    """The guide's own commands in one section, of any kind of block."""
    text = (ROOT / "docs" / "planners-guide.md").read_text(encoding="utf-8")
    section = text.partition(f"## {heading}\n")[2].partition("\n## ")[0].replace("\\\n", "")
    return re.findall(r"^pisjax (.*)", section, re.M)


@pytest.mark.slow
def test_a_year_with_the_guide(pisjax, tmp_path, with_examples):
    set_up = commands_under("Set up, once a year")[1].replace("--report rule.html", "")
    assert pisjax(set_up).exit_code == 0
    old_rule, sheet = (tmp_path / "rule.csv").read_text(), tmp_path / "morning.xlsx"

    random = np.random.default_rng(0)
    dates = [FIRST + datetime.timedelta(day) for day in range(DAYS + 1)]
    requested = random.poisson([1.4 * WEEK[date.weekday()] for date in dates[:-1]])
    events = {
        "Requested yesterday": requested,
        "Returned yesterday": random.binomial(requested, 0.15),
        "Discarded yesterday": random.poisson(0.5, DAYS),
        "Emergency units yesterday": random.poisson(0.1, DAYS),
    }
    cells = {(date, 0, "On the shelf"): 20 for date in dates}
    for heading, units in events.items():
        cells |= {
            (date, 0, heading): int(x) or None for date, x in zip(dates[1:], units, strict=True)
        }
    cells[dates[100], 0, "Requested yesterday"] = None
    type_in(sheet, cells)
    filled = sheet.read_bytes()

    (review,) = (x for x in commands_under("Each month") if "morning.xlsx" in x)
    done = pisjax(f"{review} --format json")
    (row,) = json.loads(done.stdout)
    assert "above what it was made for" in row["train_again"] and "year old" in row["train_again"]
    known = [day for day in range(DAYS - row["heldout_days"], DAYS) if day != 99]
    for name, heading in zip(["returned", "discarded", "emergency"], [*events][1:], strict=True):
        assert row[f"actual_{name}"] == pytest.approx(events[heading][known].mean())
    assert re.search(r"Emergency units +\d+ +\d+", pisjax(review).stdout)

    done = pisjax(set_up)
    assert done.exit_code == 1 and "a new name" in done.stderr
    assert (tmp_path / "rule.csv").read_text() == old_rule

    (again,) = commands_under("Each year")
    done = pisjax(again)
    assert done.exit_code == 0, done.output
    assert sheet.read_bytes() == filled and (tmp_path / "morning-2.xlsx").exists()
    (row,) = json.loads(pisjax("restock morning.xlsx --rule rule.csv --format json").stdout)
    assert row["trained_until"] == str(dates[-2]) and row["pack"] == 2
    assert row["typical_demand"] == pytest.approx(requested.mean(), rel=0.05)
    assert row["returns"] == pytest.approx(0.15, abs=0.02)
