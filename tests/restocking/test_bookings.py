"""Demand that is known ahead: reading it, training with it, and the morning's order."""

import datetime
import json

import numpy as np
import pytest

import pisjax as pj
from tests.restocking.by_hand import table_of, write
from tests.synthetic import START

pytestmark = pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")

MONDAY, DAY = START.astype(datetime.date), datetime.timedelta(1)
RULE = "level,booked_factor,shelf_life,lead_time\n10,2,4,1\n"
MORNING = "--in-stock 0 --on-order 0 --format json --today"
GOALS = {"targets": pj.Targets(loss=0.01), "shelf_life": 3}


def operations(days, seed=0):
    """Synthetic lists that come and go, of which each operation takes three units."""
    random = np.random.default_rng(seed)
    booked = random.poisson(random.gamma(1, 6, days))
    return booked, (random.binomial(4 * booked, 0.75) + random.poisson(5, days))[:, None]


def with_days_to_come(booked, demand, known, heading="booked"):
    table = table_of(demand, [""]) | {heading: booked}
    table["requested"] = [*table.pop(" requested")[:known], *[""] * (len(demand) - known)]
    return table


@pytest.mark.parametrize("heading", ["booked", "Forecast", "Expected demand", "OP-Liste"])
def test_the_order_adds_what_is_booked_for_its_days(pisjax, tmp_path, heading):
    booked, demand = operations(40)
    write(tmp_path / "days.csv", with_days_to_come(booked, demand, 30, heading))
    (tmp_path / "rule.csv").write_text(RULE)
    line = f"order rule.csv days.csv --booked '{heading}' {MORNING}"
    (row,) = json.loads(pisjax(f"{line} {MONDAY + 30 * DAY}").stdout)
    assert row["order"] == 10 + row["booked"] == 10 + 2 * booked[30:32].sum()
    late = pisjax(f"{line} {MONDAY + 39 * DAY}")
    assert late.exit_code == 1 and f"what is booked from {MONDAY + 39 * DAY}" in late.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "Give it records with those bookings"),
        ("days.csv", "name their column with --booked"),
        ("days.csv --booked planned", "no numbers for --booked planned"),
    ],
)
def test_with_no_bookings_there_is_no_order(pisjax, tmp_path, arguments, words):
    write(tmp_path / "days.csv", with_days_to_come(*operations(40), 30))
    (tmp_path / "rule.csv").write_text(RULE)
    done = pisjax(f"order rule.csv {arguments} {MORNING} {MONDAY + 30 * DAY}")
    assert done.exit_code == 1 and words in done.stderr


def test_bookings_by_type_in_any_layout():
    booked, demand = operations(40)
    dates, both = table_of(demand)["date"], np.column_stack([booked, booked[::-1]])
    requests = [*demand[:30, 0], *[""] * 10]
    wide = {"date": dates, "north requested": requests, "south requested": requests}
    long = {"date": np.repeat(dates, 2), "type": ["north", "south"] * 40}
    events = {name: [*column, *column[:60]] for name, column in long.items()}
    events["event"] = ["booked"] * 80 + ["requested"] * 60
    layouts = [
        (wide | {"north booked": both[:, 0], "south booked": both[:, 1]}, both),
        (wide | {"booked": booked}, np.column_stack([booked, booked])),
        (long | {"requested": np.repeat(requests, 2), "booked": both.ravel()}, both),
        (events | {"units": [*both.ravel(), *np.repeat(demand[:30], 2)]}, both),
    ]
    rule = pj.RestockingRule(levels={"north": 10, "south": 10}, booked_factor=[2, 0.5])
    for table, expected in layouts:
        counts = {"in_stock": 0, "on_order": 0, "today": MONDAY + 30 * DAY}
        found = pj.order(rule, table, booked="booked", **counts)
        assert [*found.booked.values()] == (expected[30:32].sum(0) * [2, 0.5]).tolist()


@pytest.mark.slow
def test_bookings_save_waste_and_no_order_sees_a_later_request(tmp_path):
    booked, demand = operations(500)
    table = table_of(demand) | {"booked": booked}
    found, blind = (pj.restock(table, **GOALS, booked=x) for x in ("booked", None))
    assert found.rule.booked_factor["platelets"] == pytest.approx(3, abs=0.1)
    assert found.holds and found.heldout.outdating.value < blind.heldout.outdating.value / 5

    later = np.where(np.arange(500)[:, None] < 400, demand, 2 * demand)
    other = pj.restock(table | table_of(later), **GOALS, booked="booked")
    ours, theirs = (x.walk_forward.counts.ordered[:, 0] for x in (found, other))
    day = 400 - found.walk_forward.first
    np.testing.assert_array_equal(ours[: day + 1], theirs[: day + 1])
    assert ours[day + 1 : day + 8].sum() < theirs[day + 1 : day + 8].sum()

    found.save(tmp_path / "rule.csv")
    again = pj.restock(table, rule=tmp_path / "rule.csv")
    assert again.rule == found.rule


@pytest.mark.slow
def test_a_column_of_noise_changes_nothing():
    _, demand = operations(70)
    table = table_of(demand) | {"booked": operations(70, seed=1)[0]}
    found, blind = (pj.restock(table, **GOALS, weights=False, booked=x) for x in ("booked", None))
    assert found.rule.levels == blind.rule.levels and found.rule.booked_factor == {"platelets": 0}
    assert any("without the bookings" in note for note in found.notes)


@pytest.mark.slow
def test_where_all_is_booked_nothing_is_lost_and_little_wasted():
    booked = operations(300)[0] * np.resize([1] * 49 + [0] * 21, 300)  # with a school's holidays
    table = table_of(booked[:, None]) | {"booked": booked}
    found = pj.restock(table, **GOALS, booked="booked")
    assert found.heldout_days == 150
    assert found.heldout.loss.value == 0 and found.heldout.outdating.value < 0.05


def test_bookings_that_began_late_are_refused():
    booked, demand = operations(100)
    table = table_of(demand) | {"booked": [*[""] * 50, *booked[50:]]}
    with pytest.raises(pj.InputError, match="only a part of the records"):
        pj.restock(table, **GOALS, booked="booked")
