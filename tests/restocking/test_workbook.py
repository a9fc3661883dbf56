"""The morning workbook: its sum, its slips, and what is typed into it."""

import datetime
import shutil

import numpy as np
import openpyxl
import pytest

import pisjax as pj
from pisjax.restocking.rules import workbook
from tests.restocking.by_hand import table_of, write
from tests.restocking.sheets import computed, computed_by_libreoffice, type_in, yellow_cells
from tests.restocking.test_mornings import ALL, BOOKED, DAY, WORKING, by_days_left, followed

pytestmark = pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")

needs_libreoffice = pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")

REQUESTED, SHELF, PLACED = "Requested yesterday", "On the shelf", "Really ordered, if different"
SHELVES = [f"{SHELF}, 1 day left", f"{SHELF}, 2 days left", f"{SHELF}, 3 or more days left"]
START = 7  # the day of the test on which a sheet begins
FIRST = datetime.date(2025, 12, 15)
RULE = pj.RestockingRule(
    levels={"": 60}, typical_demand=16, wild_day=48, lead_time=1, shelf_life={"": 4}
)


def filled_as_the_replay(rule, tmp_path, days):
    """The workbook, with the replay's counts typed into it. Also the replay's days."""
    _, daily = followed(rule, tmp_path)
    dates = [datetime.date.fromisoformat(x) for x in daily["date"][:, 0]]
    path = tmp_path / "sheet.xlsx"
    pj.restock(tmp_path / "days.csv", rule=rule, workbook=path, today=dates[START])
    cells = {
        (date, k, PLACED): int(daily["ordered"][dates.index(date), k])
        for date, k in yellow_cells(path, PLACED)
        if date < dates[START]
    }
    for day, k in np.ndindex(days, 2):
        shelf = by_days_left(daily["in_stock_by_days_left"][START + day, k])
        for left, heading in enumerate(SHELVES, 1):
            cells[dates[START + day], k, heading] = shelf.get(left, 0)
        if day:
            cells[dates[START + day], k, REQUESTED] = int(daily["demand"][START + day - 1, k])
    for date, k in yellow_cells(path, "Booked"):
        if date <= dates[-1]:
            cells[date, k, "Booked"] = int(BOOKED[(date - datetime.date(2024, 1, 1)).days, k])
    type_in(path, cells)
    return path, daily


def orders_in(rows, daily, days):
    rows = [row for row in rows if row["Date"] >= daily["date"][START, 0]][: 2 * days]
    assert rows[0]["Type"] == "=North"
    assert all(x["Check"][:15] in ("", "Check yesterday", "Arrange an extr") for x in rows)
    return [int(row["ORDER"].replace("none", "0")) for row in rows]


def test_a_filled_sheet_gives_the_replay_s_orders_and_is_read_back(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "DAYS", 11)  # an order needs the bookings of later rows
    path, daily = filled_as_the_replay(ALL, tmp_path, 8)
    assert daily["demand"][START : START + 7].max() == 60
    assert orders_in(computed(path), daily, 8) == daily["ordered"][START:][:8].ravel().tolist()
    days = pj.restock(path, rule=tmp_path / "rule.csv").problem.days
    assert days.name(0) == daily["date"][START, 0]
    np.testing.assert_array_equal(days.demand, daily["demand"][START:][:7])
    np.testing.assert_array_equal(days.booked[:11, 0], BOOKED[30 + START :][:11, 0])


@pytest.mark.slow
@needs_libreoffice
@pytest.mark.parametrize("rule", [ALL, WORKING], ids=["all", "working days"])
def test_a_year_of_the_sheet_in_libreoffice(rule, tmp_path):
    path, daily = filled_as_the_replay(rule, tmp_path, 366)
    found = orders_in(computed_by_libreoffice(path), daily, 366)
    assert found == daily["ordered"][START:][:366].ravel().tolist()


def new_sheet(path, rule=RULE):
    workbook.write_workbook(rule, FIRST, path)
    return path


@pytest.mark.parametrize(
    "compute",
    [computed, pytest.param(computed_by_libreoffice, marks=[pytest.mark.slow, needs_libreoffice])],
)
def test_slips_in_the_sheet_give_the_command_s_order_or_none(compute, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "DAYS", 8)
    requests = [None, " 30", "n/a", None, 140, "14", 12, 15]
    shelves = [9, "9", 9, 9, 9, "9 ", "nine", 9]
    path = new_sheet(tmp_path / "sheet.xlsx")
    cells = {(FIRST + n * DAY, 0, SHELF): x for n, x in enumerate(shelves)}
    cells |= {(FIRST + n * DAY, 0, REQUESTED): x for n, x in enumerate(requests) if n}
    cells |= {(FIRST + n * DAY, 0, PLACED): "20" for n in range(6)}
    type_in(path, cells)
    rows = compute(path)[1:]

    mean, expected = 16, []
    for counted in [30, None, None, 48 * (1 + 14 / 28 / 16), 14]:
        mean += 0 if counted is None else (counted - mean) / 28
        expected.append(str(round(60 * mean / 16) - 9 - 20))
    assert [row["ORDER"] for row in rows[:7]] == ["", *expected, ""]
    checks = ["Type in", "", "Fill in yes", "Fill in yes", "Check yes", "", "Fill in every", "Type"]
    for row, start in zip(rows, checks, strict=True):
        assert row["Check"].startswith(start) and bool(row["Check"]) == bool(start)

    found = pj.order(RULE, path, in_stock=9, on_order=20, today=FIRST + 5 * DAY)
    assert str(found.order[""]) == expected[-1]


def test_the_sheet_says_in_good_time_when_to_arrange_a_delivery(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "DAYS", 15)
    closed = [datetime.date(2025, 12, day) for day in range(25, 29)]
    rule = pj.RestockingRule(levels={"": 60}, shelf_life={"": 4}, closed=closed)
    rows = computed(new_sheet(tmp_path / "sheet.xlsx", rule))[1:]
    assert [row["Check"] for row in rows] == ["Arrange an extra delivery by Sun 28 Dec"] * 14 + [""]


def test_the_headings_are_printed_on_every_page(tmp_path):
    sheet = openpyxl.load_workbook(new_sheet(tmp_path / "sheet.xlsx"))["Morning"]
    assert sheet.print_title_rows == "$1:$1"


@pytest.mark.parametrize("cell", ["D4", "E4", "H3", "I3", "J3", "L2", "T9", "other", "text"])
def test_a_workbook_that_was_typed_in_is_never_replaced(pisjax, tmp_path, monkeypatch, cell):
    monkeypatch.setattr(workbook, "DAYS", 5)
    path = new_sheet(new_sheet(tmp_path / "sheet.xlsx"))  # an unused one is
    book = openpyxl.load_workbook(path)
    if cell == "other":
        book.create_sheet("Notes")
    elif cell != "text":
        book["Morning"][cell] = 0
    book.save(path)
    if cell == "text":
        path.write_text("date,requested\n")
    before = path.read_bytes()
    write(tmp_path / "days.csv", table_of(np.ones((20, 1), int)))
    done = pisjax("restock days.csv --shelf-life 4 --max-loss 1% --workbook sheet.xlsx -o rule.csv")
    assert done.exit_code == 1 and "give --workbook a new name" in done.stderr
    with pytest.raises(pj.FileError, match=r"a \.csv or a \.json"):
        pj.restock(tmp_path / "days.csv", rule=RULE, daily=path)
    assert path.read_bytes() == before and not (tmp_path / "rule.csv").exists()
