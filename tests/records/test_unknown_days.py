"""A day that is not known is no zero: in exports, in morning sheets and in `read`'s own counts."""

import datetime

import numpy as np
import openpyxl
import pytest

from pisjax.records.groups import read_groups
from pisjax.records.options import RecordOptions
from tests.records.reading import COUNTS, DAYS, counts, demand, save

HOLES = [4, 13, 22, 31, 40]
KNOWN = np.delete(COUNTS, HOLES).sum(), len(DAYS) - len(HOLES)


def with_holes(cell, holes=HOLES):
    return [(day, cell if i in holes else COUNTS[i]) for i, day in enumerate(DAYS)]


@pytest.mark.parametrize("cell", ["NA", "n/a", "?", "unknown", "#N/A", "NULL", "", "999", "-1"])
def test_an_unknown_count_is_left_out(pisjax, cell):
    save("date,requested", with_holes(cell))
    assert demand(pisjax) == KNOWN


def test_an_unreadable_count_that_is_skipped_is_no_zero(pisjax):
    save("date,requested", with_holes("fehlt"))
    assert demand(pisjax, "--skip-bad-rows") == KNOWN


def test_the_user_can_vouch_for_empty_cells_and_nines(pisjax):
    save("date,requested", with_holes(""))
    assert demand(pisjax, "--keep-gaps") == (KNOWN[0], len(DAYS))
    save("date,requested", with_holes(99))
    assert demand(pisjax, "--trust-counts") == (KNOWN[0] + 5 * 99, len(DAYS))


def test_empty_cells_are_zeros_on_days_off_and_for_a_rare_type(pisjax):
    save("date,requested", with_holes("", range(5, 84, 7)))
    assert demand(pisjax) == (COUNTS.sum() - COUNTS[5::7].sum(), len(DAYS))
    rare = np.random.default_rng(0).poisson(1.5, len(DAYS))
    save("date,requested", [(day, units or "") for day, units in zip(DAYS, rare, strict=True)])
    assert demand(pisjax) == (rare.sum(), len(DAYS))


@pytest.mark.parametrize("cell", [None, "", 0])
def test_a_gap_is_left_out_unless_it_had_no_demand(pisjax, cell):
    save("date,requested", [row for row in with_holes(cell, range(20, 41)) if row[1] is not None])
    units = COUNTS.sum() - COUNTS[20:41].sum()
    assert demand(pisjax) == demand(pisjax, "--skip-gaps") == (units, 63)
    assert demand(pisjax, "--keep-gaps") == (units, 84)


@pytest.mark.parametrize("cell, closed", [(0, range(20, 23)), ("closed", range(20, 41))])
def test_a_holiday_that_is_written_down_is_believed(pisjax, cell, closed):
    save("date,requested", with_holes(cell, closed))
    assert demand(pisjax) == (np.delete(COUNTS, closed).sum(), 84)


def test_a_flag_can_say_that_a_gap_was_closed(pisjax):
    save("date,requested,open", [(*row, int(row[1] > 0)) for row in with_holes(0, range(20, 41))])
    assert demand(pisjax) == (COUNTS.sum() - COUNTS[20:41].sum(), 84)


def morning_sheet(path, types, typed):
    """200 mornings, whose formulas are not computed. `typed` has yesterday's cells by row."""
    book = openpyxl.Workbook()
    yesterday = ["Requested", "Returned", "Discarded", "Emergency units"]
    headings = ["Date", "Weekday", "Type", *(f"{name} yesterday" for name in yesterday)]
    headings += ["On the shelf", "ORDER", "Comes on", "Really ordered, if different", "On its way"]
    book.active.append([*headings, "Level", "Running mean, all types", "Goal", "Check"])
    for day in range(200):
        date = DAYS[0] + datetime.timedelta(day)
        for type_ in types:
            cells = typed.get((day, type_), [None] * 4)
            fixed = [0 if any(cells) else None, "=M2-H2", f"{date:%a %d %b}", None, "=I2", 30]
            book.active.append([date, f"{date:%A}", type_, *cells, *fixed, "=N2", "=M2", "=H2"])
    book.save(path)
    (records,) = read_groups(path, RecordOptions(substitutes="none"))
    return records


@pytest.mark.parametrize("types", [[None], ["O-", "A+"]])
@pytest.mark.parametrize("last", [4, 60])
def test_a_morning_sheet_ends_where_it_is_filled_in(tmp_path, types, last):
    typed = {(day, x): [14, None, None, None] for day in range(1, last + 1) for x in types}
    del typed[2, types[0]]
    typed[3, types[0]] = ["14", 2, None, 5]
    records = morning_sheet(tmp_path / "morning.xlsx", types, typed)
    assert (records.start, records.days, len(records.demand)) == (DAYS[0], last, len(types))
    stream = records.demand[records.names.index(types[0] or "")]
    assert np.flatnonzero(~stream.covered).tolist() == [1]
    assert set(stream.issued[stream.covered]) == {14} and stream.discarded is None
    assert (stream.returned[2], stream.emergency[2], stream.emergency.sum()) == (2, 5, 5)
    assert records.supply == [None] * len(types) and not records.doubts


def test_a_morning_sheet_with_one_row(tmp_path):
    records = morning_sheet(tmp_path / "morning.xlsx", [None], {(1, None): [9, None, None, None]})
    assert (records.start, records.demand[0].daily.tolist()) == (DAYS[0], [9])


@pytest.mark.parametrize("types", [["O-", "A+"], ["A", "B"], ["PLT"], ["=1+1", "-frozen", "@home"]])
def test_the_counts_that_read_writes_keep_all_that_was_told(pisjax, types):
    rows = [
        (day, type_, 20, units, day.day % 2, day.day % 3, day.day % 4)
        for day, units in with_holes("?")
        for type_ in types
    ]
    save("date,type,received,requested,returned,discarded,emergency deliveries", rows)
    assert pisjax("read export.csv -o counts.csv").exit_code == 0
    written = counts(pisjax)
    assert counts(pisjax, name="counts.csv") == written
    assert list(written[0].values())[-5:] == [20, COUNTS[0], 1, 0, 3]
    assert "NA" in written[4 * len(written) // len(DAYS)].values()


def test_a_gap_that_is_kept_stays_kept_in_the_counts(pisjax):
    save("date,requested", with_holes(0, range(20, 41)))
    pisjax("read export.csv --keep-gaps -o counts.csv")
    assert demand(pisjax, name="counts.csv") == demand(pisjax, "--keep-gaps")


def test_many_bad_rows_are_not_left_out(pisjax):
    rows = [(day if n % 3 else "soon", 5) for n, day in enumerate(DAYS[:60])]
    save("date,requested", rows)
    done = pisjax("read export.csv --skip-bad-rows")
    assert done.exit_code == 1 and "20 rows cannot be read, too many" in done.stderr


@pytest.mark.parametrize("others", [{}, {"A+ requested": [9] * 730}], ids=["alone", "beside"])
def test_a_rare_demand_that_stops_with_its_patient_loses_no_days(others):
    rare = [int(day < 200 and day % 9 == 0) for day in range(730)]
    dates = [DAYS[0] + datetime.timedelta(day) for day in range(730)]
    table = {"date": dates, "AB- requested": rare} | others

    def days_of_the_rare_type(**options):
        (records,) = read_groups(table, RecordOptions(substitutes="none", **options))
        names = [name.upper() for name in records.names]
        return records.demand[names.index("AB-")].covered.sum()

    assert days_of_the_rare_type() == 730 and days_of_the_rare_type(skip_gaps=True) == 199
