"""Exports with a slip or an unusual layout give the right rate, or name the cause and a remedy."""

import calendar
import datetime
import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, strategies as st

import pisjax as pj
from pisjax.records.days.returns import netted

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")]

DAYS = [datetime.date(2024, 9, 2) + datetime.timedelta(day) for day in range(70)]  # from a Monday
COUNTS = np.random.default_rng(5).poisson(12, len(DAYS))
MEAN = COUNTS.mean()
MONTHS = [(year, month) for year in (2023, 2024) for month in range(1, 13)]
MONTHLY = np.random.default_rng(6).poisson(300, len(MONTHS))


def table(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [header.split(","), *rows])


def daily(header="date,requested", cell=str, date=str):
    return table(header, [(date(day), cell(x)) for day, x in zip(DAYS, COUNTS, strict=True)])


def log(stamp):
    """A row a unit, from 08:05 on."""
    times = [
        datetime.datetime.combine(day, datetime.time(8, 5)) + datetime.timedelta(minutes=17 * unit)
        for day, count in zip(DAYS, COUNTS, strict=True)
        for unit in range(count)
    ]
    return table("timestamp,event", [(stamp(time), "requested") for time in times])


@pytest.fixture
def fit(pisjax, tmp_path):
    def run(text, flags=""):
        (tmp_path / "export.csv").write_text(text, encoding="utf-8")
        result = pisjax(f"fit export.csv {flags} --format json")
        result.row = json.loads(result.stdout) if result.exit_code == 0 else None
        return result

    return run


ROWS = list(zip(DAYS, COUNTS, strict=True))
VOIDED = [row for day, x in ROWS for row in ((day, "09:10", x + 2), (day, "09:14", -2))]
LEDGER = [row for day, x in ROWS for row in ((day, "received", 13), (day, "issued", -x))]
UNFILLED = [(DAYS[-1] + datetime.timedelta(day), "") for day in range(1, 22)]
BY_MONTH = [(*month, x) for month, x in zip(MONTHS, MONTHLY, strict=True)]
A_DAY = MONTHLY.sum() / 731

READ = {
    "minutes without a separator": (log(lambda x: f"{x:%Y%m%d%H%M}"), "", MEAN),
    "seconds without a separator": (log(lambda x: f"{x:%Y%m%d%H%M%S}"), "", MEAN),
    "the basic ISO form": (log(lambda x: f"{x:%Y%m%dT%H%M%S}"), "", MEAN),
    "voids": (table("date,time,quantity", VOIDED), "--event requested", MEAN),
    "issues with a minus": (table("date,event,quantity", LEDGER), "--requested issued", MEAN),
    "a signed ledger": (table("date,quantity", [x[::2] for x in LEDGER]), "--event signed", MEAN),
    "returns": (table("date,issued,returned", [(d, x + 1, 1) for d, x in ROWS]), "", MEAN),
    "rows not yet filled in": (table("date,requested", ROWS + UNFILLED), "", MEAN),
    "sold": (daily("date,sold"), "", MEAN),
    "dispensed": (daily("date,dispensed"), "", MEAN),
    "dates under any heading": (daily("ds,y"), "--requested y", MEAN),
    "headings from a data model": (daily("Sales[Date],Sales[Units]"), "--event requested", MEAN),
    "closed": (
        table("date,requested", [(d, x if d.weekday() < 6 else "Closed") for d, x in ROWS]),
        "",
        COUNTS[np.arange(70) % 7 < 6].sum() / 70,
    ),
    "short names for year and month": (table("yr,mth,issued", BY_MONTH), "", A_DAY),
    "the user's names for them": (
        table("anno,mese,issued", BY_MONTH),
        "--column date=mese --column year=anno --totals monthly",
        A_DAY,
    ),
    "a part of a month": (table("year,month,issued", [*BY_MONTH, (2025, 1, 61)]), "", A_DAY),
    "months across": (
        table(",".join(["product", *(f"{y}-{m:02}" for y, m in MONTHS)]), [["PLT", *MONTHLY]]),
        "--event requested",
        A_DAY,
    ),
    "days across": (
        table(",".join(["product", *map(str, DAYS)]), [["PLT", *COUNTS]]),
        "--event requested",
        MEAN,
    ),
}


@pytest.mark.parametrize("text, flags, rate", READ.values(), ids=READ)
def test_an_export_gives_its_rate(fit, text, flags, rate):
    result = fit(text, flags)
    assert result.exit_code == 0, result.stderr
    assert result.row["demand_a"] == pytest.approx(rate)


@pytest.mark.parametrize("zone", ["+11:00", "-09:00", "Z", ""])
def test_a_day_is_the_date_as_written(fit, zone):
    result = fit(log(lambda x: x.isoformat() + zone), f"--start {DAYS[8]} --end {DAYS[9]}")
    assert result.row["demand_a"] == COUNTS[8:10].mean()


@pytest.mark.parametrize("text", [daily(), log(str), log(datetime.datetime.date)])
def test_rows_that_were_pasted_twice_are_refused_with_a_remedy_that_works(fit, text):
    text += "".join(x for x in text.splitlines(True) if "2024-10-07" <= x[:10] <= "2024-10-20")
    assert "from 2024-10-07 to 2024-10-20" in fit(text).stderr and fit(text).exit_code == 1
    assert fit(text, "--overlap first").row["demand_a"] == pytest.approx(MEAN)
    assert fit(text, "--overlap add").row["demand_a"] == pytest.approx(
        MEAN + COUNTS[35:49].sum() / 70
    )


def test_a_second_row_for_a_day_is_asked_about(fit):
    text = daily() + f"{DAYS[9]},1\n"
    assert f"repeats rows on {DAYS[9]}" in fit(text).stderr
    assert fit(text, "--overlap add").row["demand_a"] == pytest.approx(MEAN + 1 / 70)


def test_a_wild_day_is_named_and_can_be_left_out(fit):
    text = table("date,requested", [(d, 2000 if d == DAYS[30] else x) for d, x in ROWS])
    assert f"2,000 units on {DAYS[30]}" in fit(text).stderr and fit(text).exit_code == 1
    assert fit(text, "--trust-counts").row["demand_a"] > 2000 / 70
    result = fit(text, f"--skip-days {DAYS[30]}")
    assert result.row["demand_a"] == pytest.approx(np.delete(COUNTS, 30).mean())
    assert "2,000" not in result.stderr


def test_one_wild_day_may_be_a_slip_and_many_are_the_demand(fit):
    def with_wild_days(*days):
        rows = [(d, 10 * x if n in days else x) for n, (d, x) in enumerate(ROWS)]
        return table("date,requested", rows)

    day = int(np.argmax(COUNTS))
    refused = fit(with_wild_days(day))
    assert refused.exit_code == 1 and f"--skip-days {DAYS[day]}" in refused.stderr
    assert fit(with_wild_days(day), "--trust-counts").exit_code == 0
    assert "Such days recur" in fit(with_wild_days(*np.argsort(COUNTS)[-5:])).stderr


def test_a_month_s_issues_are_of_its_days_in_stock(fit):
    lengths = [calendar.monthrange(*month)[1] for month in MONTHS]
    rows = [(*x, 10 * (n - x[1] % 4), x[1] % 4) for x, n in zip(MONTHS, lengths, strict=True)]
    found = fit(table("year,month,issued,days out of stock", rows))
    assert found.row["demand_a"] == pytest.approx(10)


@pytest.mark.parametrize("year", [2024, 2025])
def test_a_spreadsheets_week_53_is_the_rest_of_its_year(fit, year):
    days = [datetime.date(year, 1, 1) + datetime.timedelta(x) for x in range(365 + (year == 2024))]
    weeks = [(day.timetuple().tm_yday - 1 + days[0].weekday()) // 7 + 1 for day in days]
    rows = [(year, week, 10 * weeks.count(week)) for week in range(1, 54)]
    assert fit(table("year,week,issued", rows)).row["demand_a"] == pytest.approx(10, rel=0.01)


def test_a_bag_can_be_used_on_its_expiry_date(fit):
    rows = [(day, day + datetime.timedelta(3), day + datetime.timedelta(3)) for day in DAYS]
    assert fit(table("date received,expiry date,date issued", rows)).row["shelf_life"] == 4


@given(st.lists(st.integers(-5, 9), min_size=1))
def test_a_void_is_taken_off_the_latest_units_before_it(counts):
    kept, owed = [], 0
    for count in counts:
        kept.append(max(count - owed, 0) if count > 0 else 0)
        owed = max(owed - count, 0) if count > 0 else owed - count
        for place in reversed(range(len(kept))):
            taken = min(kept[place], owed)
            kept[place], owed = kept[place] - taken, owed - taken
    assert netted(np.array(counts)).tolist() == kept


SITES = table(
    "date,site,blood group,received,requested,remark",
    [(d, site, x, 14, n + len(x), "ok") for d, n in ROWS for site in "NS" for x in ("O-", "AB+")],
)


def test_read_accounts_for_every_column_and_row(pisjax, tmp_path):
    (tmp_path / "export.csv").write_text(SITES)
    lines = pisjax("read export.csv --where site=N").stdout.splitlines()
    cells = [line.split() for line in lines]
    assert lines[0] == "70 days, from 2024-09-02 to 2024-11-10."
    assert ["O-", "requested", f"{COUNTS.sum() + 140:,}", "70"] in [x[:4] for x in cells]
    assert ["O-", "requested", *(str(COUNTS[x::7].sum() + 20) for x in range(7))] in cells
    assert f"{COUNTS.max() + 3} on {DAYS[COUNTS.argmax()]}" in "".join(lines)
    assert ["remark", "not", "counted"] in cells and ["Counted", "140"] in cells
    assert sum(int(x[-1]) for x in cells[cells.index(["Counted", "140"]) :]) == 280


@pytest.mark.parametrize(
    "text, reading, flags",
    [
        (SITES, "--by site", "--by site --substitutes red-cells"),
        *((text, flags, "") for text, flags, _ in READ.values()),
    ],
    ids=["sites", *READ],
)
def test_the_counts_that_read_writes_are_read_back(pisjax, fit, text, reading, flags):
    def rates(result):
        rows = json.loads(result.stdout)
        rows = [x for site in rows for x in site["types"]] if isinstance(rows, list) else [rows]
        return [x.get(name) for x in rows for name in ("demand", "supply", "demand_a", "supply_a")]

    direct = fit(text, flags or reading)
    assert pisjax(f"read export.csv {reading} -o counts.csv").exit_code == 0
    assert rates(pisjax(f"fit counts.csv {flags} --format json")) == pytest.approx(rates(direct))


def test_read_does_not_import_jax(tmp_path):
    (tmp_path / "export.csv").write_text(SITES)
    command = [sys.executable, "-X", "importtime", "-m", "pisjax", "read", "export.csv"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "70 days" in done.stdout and not any(
        line.endswith((" jax", " equinox")) for line in done.stderr.splitlines()
    )


def test_columns_with_a_shared_prefix_are_types():
    columns = {"date": DAYS, "plt_o": COUNTS, "plt_a": COUNTS + 1, "plt_ab": COUNTS + 2}
    found = pj.fit(columns, event="requested", type_a="O", type_b="A")
    assert (found.demand_a.value, found.demand_b.value) == pytest.approx((MEAN, MEAN + 1))


def test_two_rows_of_headings(tmp_path):
    rows = [
        ("", "In", "Issued", "In", "Issued"),
        *((x, 1, n, 2, 2 * n) for x, n in zip(DAYS, COUNTS, strict=True)),
    ]
    (path := tmp_path / "two.csv").write_text(table("Date,O+,,A+,", rows))
    found = pj.fit(path, type_a="O+", type_b="A+")
    assert (found.supply_b.value, found.demand_b.value) == pytest.approx((2, 2 * MEAN))


def test_a_pasted_row_beside_a_weekday_and_several_columns_of_issues(tmp_path):
    rows = [(x, f"{x:%a}", n, 1) for x, n in zip(DAYS, COUNTS, strict=True)]
    (path := tmp_path / "shifts.csv").write_text(table("date,wd,early,late", [*rows, rows[9]]))
    with pytest.raises(pj.FileError, match="repeats rows on 2024-09-11"):
        pj.fit(path, requested=["early", "late"])
    found = pj.fit(path, requested=["early", "late"], overlap="first")
    assert found.demand_a.value == pytest.approx(MEAN + 1)


def test_versions_of_one_order_are_named():
    days = {"date": DAYS, "version": [1, 1, 1, 1, 2] * 14, "requested": COUNTS}
    with pytest.raises(pj.FileError, match="each change"):
        pj.fit(days)
    assert pj.fit(days, ignore_columns="version").demand_a.value == pytest.approx(MEAN)


def test_discards_are_no_demand_and_yesterday_s_counts_are_yesterday_s():
    log = {
        "date": [*DAYS, *DAYS],
        "event": ["requested"] * 70 + ["discarded"] * 70,
        "units": [*COUNTS, *[1] * 70],
    }
    found = pj.fit(log)
    assert (
        found.demand_a.value == pytest.approx(MEAN)
        and found.records.demand[0].discarded.sum() == 70
    )
    assert pj.fit({"date": DAYS, "used yesterday": COUNTS}).start == DAYS[0] - datetime.timedelta(1)
