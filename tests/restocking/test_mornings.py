"""A bank with closed days, mixed lives, returns and packs: its days, `order` and the workbook."""

import dataclasses
import datetime
import json

import holidays
import numpy as np
import pytest

import pisjax as pj
from tests.daily.unit_loop import simulate
from tests.marks import slow
from tests.processes import python
from tests.restocking.by_hand import table_of, write

pytestmark = pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")

TYPES, DAY = ("=North", "South"), datetime.timedelta(1)
DEMAND = np.random.default_rng(0).poisson([9, 3], (428, 2))  # from 2024-01-01 on
DEMAND[38, 0] = 60  # a wild day, in the first weeks of a sheet
BOOKED = np.random.default_rng(1).binomial(DEMAND.clip(max=20), 0.3)
SHUT = datetime.date(2024, 7, 17)
CLOSED = {SHUT, *holidays.country_holidays("DE", subdiv="NW", years=[2024, 2025])}
PLAIN = {
    "levels": {"=North": [30.5] * 4 + [45, None, 33], "South": [12] * 5 + [None, 11]},
    "typical_demand": 12,
    "shelf_life": dict.fromkeys(TYPES, 4),
    "lead_time": 2,
    "substitutes": {"=North": ["South"], "South": ["=North"]},
}
SETTINGS = {
    "closed days": {"holidays": "DE-NW", "closed": [SHUT], "cover": {"*": [5] * 7 + [2.5]}},
    "lives": {"life_mix": {"*": "2-4"}},
    "returns": {"returns": 0.2},
    "packs": {"pack": {"=North": 4}},
    "weights": {"weights": {"*": [0.25, 0.5, 0.95]}, "order_weight": {"*": 0.85}},
    "short deliveries": {"fill_rate": {"=North": 0.8}},
    "a cap": {"max_order": {"=North": 22}},
    "a reorder point": {"reorder_gap": {"=North": 9, "South": 4}},
    "bookings": {
        "booked_factor": {"=North": 0.7},
        "booked_margin": 0.15,
        "read_as": {"booked": "booked"},
    },
    "adjustments": {
        "adjustments": {"=North": [0.6, 0.5, 1.5, 3], "South": [1, 0, 0.7, 6]},
        "usual_demand": {"=North": [7, 7, 8, 8, 7, 6, 6], "South": [3] * 7},
        "usual_scatter": 2,
    },
}
ALL = pj.RestockingRule(**PLAIN, **{k: x for each in SETTINGS.values() for k, x in each.items()})
WORKING = dataclasses.replace(ALL, working_days="mon-fri")


def followed(rule, folder, **more):
    """The result, and the columns of `daily` by day and type."""
    booked = {"north booked": BOOKED[:, 0], "South booked": BOOKED[:, 1]} if rule.read_as else {}
    records = write(folder / "days.csv", table_of(DEMAND, ["north", "South"]) | booked)
    records.write_text(records.read_text().replace("north", "=North"))
    found = pj.restock(records, rule=rule, daily=folder / "daily.json", **more)
    rows = json.loads((folder / "daily.json").read_text())
    found.save(folder / "rule.csv")
    return found, {name: np.array([x[name] for x in rows]).reshape(-1, 2) for name in rows[0]}


def by_days_left(text):
    return dict(map(int, part.split("=")) for part in text.split())


@pytest.mark.parametrize("setting", ["all", *(slow(x) for x in SETTINGS)])
def test_a_loop_over_units_gives_the_daily_counts(setting, tmp_path):
    rule = ALL if setting == "all" else pj.RestockingRule(**PLAIN, **SETTINGS[setting])
    _, daily = followed(rule, tmp_path)
    first = map(by_days_left, daily["in_stock_by_days_left"][0])
    shelves = [[left for left, units in x.items() for _ in range(units)] for x in first]
    days = {"demand": daily["demand"], "returned": daily["returned_share"]}
    days["life_left"] = np.eye(4)[daily["days_left"] - 1]
    days["delivered"] = daily["delivered_share"]
    due = np.round(daily["arrived"] / np.maximum(daily["delivered_share"], 1e-9))
    coming = due[:2].astype(int).T.tolist()
    loop = simulate(
        lambda day, *_: daily["ordered"][day], [4, 4], 2, [(1,), (0,)], days, shelves, coming
    )
    for name in ("arrived", "issued", "substituted", "lost", "returned", "outdated", "stock"):
        np.testing.assert_array_equal(daily[name], loop[name], name)
    assert daily["substituted"].sum(0).all() and daily["lost"].any() and daily["outdated"].any()
    dates = [datetime.date.fromisoformat(x) for x in daily["date"][:, 0]]
    is_closed = [x.weekday() == 0 or (bool(rule.holidays) and x in CLOSED) for x in dates]
    assert not daily["arrived"][is_closed].any() and daily["arrived"][~np.array(is_closed)].any()
    assert not (daily["ordered"][:, 0] % 4).any() or not rule.pack
    assert (daily["ordered"][:, 0].max() <= 22) == bool(rule.max_order)
    placed = daily["ordered"][daily["ordered"].any(1)]
    assert (placed >= [9, 4]).any(1).all() == bool(rule.reorder_gap)
    share = daily["returned"].sum() / daily["issued"].sum()
    assert share == pytest.approx(0.2 * bool(rule.returns), abs=0.02)
    assert np.mean(daily["days_left"] == 2) == pytest.approx(bool(rule.life_mix) / 3, abs=0.05)


@pytest.mark.slow
def test_with_working_days_each_order_arrives_on_the_second_open_one(tmp_path):
    _, daily = followed(dataclasses.replace(WORKING, fill_rate=None), tmp_path)
    dates = [datetime.date.fromisoformat(x) for x in daily["date"][:, 0]]
    open_days = [n for n, x in enumerate(dates) if x.weekday() < 5 and x not in CLOSED]
    arrived = np.zeros_like(daily["arrived"])
    for day, units in enumerate(daily["ordered"]):
        later = [n for n in open_days if n > day]
        if len(later) > 1:
            arrived[later[1]] += units
    np.testing.assert_array_equal(daily["arrived"][7:], arrived[7:])
    assert not daily["ordered"][[x in CLOSED for x in dates]].any()
    assert daily["ordered"][[x.weekday() == 6 for x in dates]].any()


@pytest.mark.parametrize(("rule", "step"), [(ALL, 30), slow(ALL, 1), slow(WORKING, 5)])
def test_a_year_of_orders_from_the_saved_rule_is_the_replay_s(tmp_path, rule, step):
    _, daily = followed(rule, tmp_path)
    for day in range(0, 365, step):
        today = datetime.date.fromisoformat(daily["date"][day, 0])
        shelves = zip(TYPES, map(by_days_left, daily["in_stock_by_days_left"][day]), strict=True)
        stock = {k: {today + (x - 1) * DAY: n for x, n in own.items()} or 0 for k, own in shelves}
        files, on_order = (tmp_path / "rule.csv", tmp_path / "days.csv"), daily["on_order"][day]
        found = pj.order(*files, in_stock=stock, on_order=on_order, today=today)
        assert [*found.order.values()] == daily["ordered"][day].tolist(), today
        assert found.delivery_date not in CLOSED
        assert all(x.startswith(("Arrange an extra", "Check the 6")) for x in found.doubts)


def test_the_order_before_christmas_lasts_until_the_next_delivery():
    cover = {"": [1, 2, 3, 4, 5, 6, 7, 0.25]}
    rule = pj.RestockingRule(levels={"": 100}, lead_time=1, holidays="DE-NW", cover=cover)
    before, eve = (pj.order(rule, in_stock=10, on_order=0, today=f"2025-12-{x}") for x in (23, 24))
    # Tuesday's order lasts for Thursday and Friday too, which are holidays.
    assert (before.level[""], before.order[""], before.next_order_date.day) == (100.5, 90, 26)
    assert eve.order[""] == 0 and eve.delivery_date is None and "order nothing" in eve.explain()


def test_order_imports_no_jax(tmp_path):
    followed(ALL, tmp_path)
    program = "import sys\nfrom pisjax.cli import main\nmain(sys.argv[1:], standalone_mode=False)\n"
    line = "order rule.csv days.csv --in-stock 0 --on-order 0 --today 2025-02-24 --format json"
    text = python(program + "assert 'jax' not in sys.modules", *line.split(), cwd=tmp_path)
    assert [row["delivery_date"] for row in json.loads(text)] == ["2025-02-26"] * 2


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--in-stock 0", 1, "how many units are on their way"),
        ("--in-stock 0 --on-order south=4", 1, "how many units of '=North' are on their way"),
        ("--in-stock 0 --in-stock south@2025-03-04=400 --on-order 0", 0, "400 in stock of 'South'"),
        ("--in-stock 0 --on-order 0 --on-order south=900", 0, "900 on order of 'South' is far"),
        ("--in-stock 0 --in-stock south=4 --on-order 0", 1, "Count them by expiry date"),
        ("--in-stock 0 --in-stock south@2025-03-02=4 --on-order 0", 0, "expired on 2025-03-02"),
        ("--in-stock 2025-03-04=4", 1, "needs a type before each date"),
        ("--in-stock south=4", 1, "is missing for '=North'"),
        ("--in-stock 0 --in-stock south=1e30", 1, "up to 1,000,000,000"),
        ("--in-stock south@2025-03-04=4 --in-stock south@2025-03-04=4", 2, "twice"),
        ("--on-order 0", 2, "Missing --in-stock"),
    ],
)
def test_a_slip_in_the_morning(pisjax, tmp_path, flags, status, words):
    followed(ALL, tmp_path)
    saved = (tmp_path / "rule.csv").read_text()  # with no bookings, it needs no records
    (tmp_path / "rule.csv").write_text(saved.replace(",0.7,0.15,", ",,,"))
    done = pisjax(f"order rule.csv --today 2025-03-03 {flags}")
    assert done.exit_code == status and words in done.stderr
