"""The morning's order is right, or there is none."""

import datetime
import json

import numpy as np
import pytest
from hypothesis import given, strategies as st

import pisjax as pj
from tests.restocking.by_hand import write

pytestmark = pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")

DAY, MONDAY = datetime.timedelta(1), datetime.date(2025, 4, 28)
DEMAND = np.random.default_rng(0).poisson(16, 200)


def records(demand=DEMAND, until=MONDAY, heading="requested"):
    """Daily counts that end on the day before `until`."""
    return {"date": [until - n * DAY for n in range(len(demand), 0, -1)], heading: demand}


def mean_of(demand, start=16.0):
    for units in demand:
        start += (units - start) / 28
    return start


def rule_with(**fields):
    usual = {"levels": {"": 54}, "typical_demand": 16, "lead_time": 1, "shelf_life": {"": 4}}
    return pj.RestockingRule(**usual | fields)


SAVED = rule_with(recent_demand=mean_of(DEMAND[:150]), recent_date=MONDAY - 50 * DAY, wild_day=48)


def ordered(rule=SAVED, table=None, **counts):
    counts = {"in_stock": 14, "on_order": 18, "today": MONDAY} | counts
    return pj.order(rule, table, **counts)


def test_what_is_on_order_is_asked_for_only_where_an_order_may_be_on_its_way():
    with pytest.raises(pj.InputError, match="on their way"):
        ordered(on_order=None)
    for rule in (rule_with(lead_time=0), rule_with(levels={"": [54] * 5 + [None] * 2})):
        assert ordered(rule, on_order=None).order[""] == 40


def test_a_terminal_asks_what_is_on_order(pisjax, tmp_path, monkeypatch):
    (tmp_path / "rule.csv").write_text("level\n60\n")
    monkeypatch.setattr("click.testing._NamedTextIOWrapper.isatty", lambda _: True, raising=False)
    monkeypatch.setattr("click.prompt", lambda *_, **__: 18)
    done = pisjax("order rule.csv --in-stock 14 --format json")
    assert json.loads(done.stdout)[0]["order"] == 28


@pytest.mark.parametrize("late", [-1, 0, 1, 30])
def test_with_no_day_given_the_records_must_end_yesterday(pisjax, tmp_path, late):
    today = datetime.date.today()
    write(tmp_path / "days.csv", records(until=today - late * DAY))
    (tmp_path / "rule.csv").write_text("level,typical_demand\n54,16\n")
    line = "order rule.csv days.csv --in-stock 14 --on-order 18 --format json"
    done = pisjax(line)
    if late:
        assert done.exit_code == 1 and f"--today {today}" in done.stderr
        done = pisjax(f"{line} --today {today}")
    (row,) = json.loads(done.stdout)
    assert row["order_date"] == str(today)
    assert row["recent_demand"] == pytest.approx(mean_of(DEMAND[:-1] if late < 0 else DEMAND))


def test_a_day_s_number_is_no_date():
    with pytest.raises(pj.InputError, match="must be a date"):
        ordered(today="23")
    numbered = {"day": np.arange(1, 201), "requested": DEMAND}
    found = ordered(rule_with(), numbered, today="23")
    assert found.recent_demand == pytest.approx(mean_of(DEMAND[:22]))


@pytest.mark.parametrize(
    "table",
    [
        records(np.round(2.5 * DEMAND)),
        records(np.round(1.5 * DEMAND)),
        records(DEMAND // 2),
        records(3 * DEMAND[-30:]),
        records(3 * DEMAND[:100], MONDAY - 100 * DAY),
    ],
    ids=["more", "half as much again", "less", "later days", "earlier days"],
)
def test_records_with_another_demand_are_refused(table):
    with pytest.raises(pj.InputError, match="the product and the bank that the rule was made for"):
        ordered(table=table)


def test_records_of_another_component_are_refused():
    for rule in (rule_with(component="platelets"), pj.RestockingRule(levels={"platelets": 54})):
        with pytest.raises(pj.InputError, match=r"is for .platelets|records of platelets"):
            ordered(rule, records() | {"product": ["FFP"] * 200})


@given(st.integers(0, 10**6), st.integers(1, 200), st.sampled_from([0.2, 3, 16, 400]))
def test_no_part_of_a_rule_s_own_records_is_refused(seed, days, mean):
    random, week = np.random.default_rng(seed), np.resize([1.3, 1.3, 1.2, 1.1, 1.2, 0.5, 0.4], 200)
    demand = random.poisson(mean * week * random.gamma(10, 0.1, 200))
    saved = {"recent_demand": mean_of(demand[:150], mean), "recent_date": MONDAY - 50 * DAY}
    rule = rule_with(typical_demand=mean, levels={"": 4 * mean}, **saved)
    if demand[-days:].any():
        assert 0.3 < ordered(rule, records(demand[-days:])).recent_demand / mean < 2


def test_a_real_leap_after_the_rule_s_own_days_is_followed():
    leap = np.where(np.arange(200) < 150, 1, 2) * DEMAND
    assert ordered(table=records(leap)).recent_demand == pytest.approx(mean_of(leap), rel=0.01)


@pytest.mark.parametrize("missing", ["rows", "cells", "one cell"])
def test_a_gap_leaves_the_recent_demand_as_it_was(missing):
    gap, table = [196] if missing == "one cell" else range(175, 196), records()
    if missing == "rows":
        table = {name: np.delete(column, gap) for name, column in table.items()}
    else:
        table["requested"] = ["NA" if n in gap else str(x) for n, x in enumerate(DEMAND)]
    expected = mean_of(np.delete(DEMAND, gap))
    assert ordered(table=table).recent_demand == pytest.approx(expected)
    assert pj.restock(table, rule=SAVED).recent_demand == pytest.approx(expected)


def test_a_test_fills_in_single_unknown_days_and_orders_as_the_command_does(tmp_path):
    table = records() | {
        "requested": ["NA" if n % 9 == 4 else str(x) for n, x in enumerate(DEMAND)]
    }
    found = pj.restock(table, rule=SAVED, daily=tmp_path / "daily.json")
    assert found.heldout_days == 200 - 29
    for row in json.loads((tmp_path / "daily.json").read_text())[-20:]:
        counts = {name: row[name] for name in ("in_stock", "on_order")}
        assert ordered(table=table, today=row["date"], **counts).order[""] == row["ordered"]


@pytest.mark.parametrize("rule", [SAVED, rule_with()], ids=["saved cap", "from the records"])
def test_a_wild_day_counts_only_as_a_very_busy_one(rule):
    clean, slip = (ordered(rule, records(np.append(DEMAND[:-1], x))) for x in (14, 140))
    assert 0 < slip.order[""] - clean.order[""] <= 5 < 54 / 16 * (140 - 14) / 28
    assert "Check the 140 units requested on 2025-04-27" in slip.doubts[0] and not clean.doubts


def test_a_demand_that_comes_on_one_weekday_is_not_wild():
    demand = np.where(np.arange(196) % 7, 0, 7 * DEMAND[:196])
    found = ordered(rule_with(), records(demand))
    assert found.recent_demand == pytest.approx(mean_of(demand)) and not found.doubts


def test_stock_that_will_expire_unused_is_not_counted():
    rule = pj.RestockingRule(levels={"": 60}, lead_time=2, shelf_life={"": 5})

    def order(*units):
        stock = {MONDAY + n * DAY: x for n, x in enumerate(units)}
        return ordered(rule, in_stock=stock, on_order=0).order[""]

    # The level of 60 is for three days, so one day can use 20.
    assert order(55, 0, 0, 5) == 60 - 20 - 5
    assert order(30, 30) == 60 - 40
    assert order(20, 20, 20) == order(0, 0, 60) == 0


def test_units_that_come_after_this_order_are_not_counted():
    rule = pj.RestockingRule(levels={"": 60}, lead_time=2)
    on_order = {MONDAY: 5, MONDAY + 2 * DAY: 7, "2025-05-20": 50}
    found = ordered(rule, in_stock=10, on_order=on_order)
    assert (found.order[""], found.on_order[""]) == (60 - 10 - 12, 62)
    with pytest.raises(pj.InputError, match="which has passed"):
        ordered(rule, on_order={MONDAY - DAY: 5})


def test_closed_days_that_are_typed_into_a_rule_get_cover():
    closed = [MONDAY + 2 * DAY, MONDAY + 3 * DAY]
    rule = pj.RestockingRule(levels={"": 60}, lead_time=1, closed=closed)
    assert ordered(rule).level[""] == 60 + 2 * 30


def test_a_day_that_no_order_can_cover_is_named_at_set_up_and_in_good_time():
    rule = rule_with(closed=[datetime.date(2025, 12, day) for day in range(25, 29)])
    words = "No order can cover Sunday, 2025-12-28"
    assert any(words in x for x in pj.restock(records(), rule=rule).doubts)
    days = [
        day
        for day in range(1, 32)
        if words in "".join(ordered(rule, today=f"2025-12-{day:02}").doubts)
    ]
    assert days == list(range(10, 29))
    longer = rule_with(closed=rule.closed, shelf_life={"": 5}, life_mix={"": "3-5"})
    found = ordered(longer, today="2025-12-23")
    assert "units with 5 days left" in found.notes[0] and "cover" not in "".join(found.doubts)


def test_a_country_that_lacks_a_holiday_of_its_regions_gives_no_order_for_that_day():
    assert ordered(rule_with(holidays="GB"), today="2025-06-10").order[""] == 22
    with pytest.raises(pj.InputError, match="2025-08-25, which GB alone lacks"):
        ordered(rule_with(holidays="GB"), today="2025-08-24")
    assert ordered(rule_with(holidays="GB-ENG"), today="2025-08-24").delivery_date is None


def test_with_order_days_and_delivery_days_friday_s_order_arrives_on_monday():
    week = {"order_days": "mon-fri", "delivery_days": "mon-fri"}
    rule = pj.restock(records(), rule=rule_with(), **week).rule
    arrivals = [ordered(rule, today=MONDAY + n * DAY).delivery_date for n in range(7)]
    assert arrivals == [*(MONDAY + n * DAY for n in (1, 2, 3, 4, 7)), None, None]
