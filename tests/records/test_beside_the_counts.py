"""A flag, a pack's size or a stock beside a quantity is understood or asked about."""

import numpy as np
import pytest

from pisjax.records.days.censoring import completed
from tests.records.reading import COUNTS, DAYS, advised, counts, demand, save

pytestmark = pytest.mark.slow

RANDOM = np.random.default_rng(7)
TIMES = [f"{day} {hour:02}:{7 + hour}" for day in DAYS for hour in (8, 11, 14, 19)]
UNITS = RANDOM.integers(1, 6, len(TIMES))
IS_SET = RANDOM.random(len(TIMES)) < 0.2
ASKED, ALL, UNSET = "--event requested", (UNITS.sum(), 84), (UNITS[~IS_SET].sum(), 84)


def log_with(heading, usual, other):
    save(f"time,qty,{heading}", zip(TIMES, UNITS, np.where(IS_SET, other, usual), strict=True))


@pytest.mark.parametrize(
    "column",
    [
        ("Is Cancelled", 0, 1),
        ("spoiled", "false", "true"),
        ("Storniert", "nein", "ja"),
        ("void", "", "x"),
        ("Cancelled at", "", np.array(TIMES)),
        ("Units cancelled", 0, UNITS),
        ("Estado", "Entregado", "Anulado"),
        ("Voucher", "Sale", "Stock Reconciliation"),
    ],
)
def test_a_plain_mark_leaves_its_rows_out(pisjax, column):
    log_with(*column)
    assert demand(pisjax, ASKED) == UNSET
    assert demand(pisjax, f'{ASKED} --ignore-column "{column[0]}"') == ALL


@pytest.mark.parametrize(
    "column, start",
    [
        (("dibatalkan", 0, 1), "--where"),
        (("iptal", "", "x"), "--where"),
        (("取消", "否", "是"), "--where"),
        (("Not valid", "N", "Y"), "--where"),
        (("Status", "Done", "Rejected"), "--ignore-event"),
        (("Remarks", "ok", "cancelled by the ward"), "--ignore-event"),
    ],
)
def test_any_other_mark_is_asked_about(pisjax, column, start):
    log_with(*column)
    assert demand(pisjax, f"{ASKED} {advised(pisjax, ASKED, start)}") == UNSET
    assert demand(pisjax, f"{ASKED} {advised(pisjax, ASKED, '--ignore-column')}") == ALL


@pytest.mark.parametrize(
    "column",
    [
        ("urgent", 0, 1),
        ("Irradiated", "N", "Y"),
        ("bestrahlt", "", "x"),
        ("Priority", "routine", "urgent"),
        ("sex", "M", "F"),
        ("Unit", "ICU", "Ward 10"),
        ("price", 5, 20),
        ("Note", "", "urgent"),
        ("Status", "Issued", "Transfused"),
        ("Patient outcome", "Discharged", "Expired"),
        ("Pack size", 1, 1),
    ],
)
def test_a_harmless_column_of_a_log_needs_no_flag(pisjax, column):
    log_with(*column)
    assert demand(pisjax, ASKED) == ALL


def test_harmless_columns_of_a_daily_table_need_no_flag(pisjax):
    random = np.random.default_rng(0)
    rows = [
        (day, units, day.weekday() > 4, *random.integers(0, 2, 3), random.choice(["", "2 expired"]))
        for day, units in zip(DAYS, COUNTS, strict=True)
    ]
    save("date,sold,akhir pekan,is_holiday,hujan,spoiled,remarks", rows)
    assert demand(pisjax) == (COUNTS.sum(), 84)


@pytest.mark.parametrize(
    "column, start",
    [
        (("Pack size", 1, 10), "--column"),
        (("isi", 1, 10), "--column"),
        (("Unit", "Vial", "Box of 10"), "--column"),
        (("Gebinde", "Stück", "10er Pack"), "--column"),
        (("단위", "병", "상자(10)"), "--column"),
        (("UoM", "EA", "Box"), "--units-per"),
    ],
)
def test_packs_are_asked_about(pisjax, column, start):
    log_with(*column)
    units = UNITS.sum() + 9 * UNITS[IS_SET].sum()
    assert demand(pisjax, f"{ASKED} {advised(pisjax, ASKED, start)}") == (units, 84)
    assert demand(pisjax, f"{ASKED} {advised(pisjax, ASKED, '--ignore-column')}") == ALL


def bags(issued, transfused, returned):
    """Five bags go out each day, and one of them comes back."""
    rows = [
        (day, f"G{day:%j}{bag}", event)
        for day in DAYS
        for bag in range(5)
        for event in (issued, transfused if bag else returned)
    ]
    save("date,bag,event", rows)


@pytest.mark.parametrize("issued, transfused", [("issued", "transfused"), ("Ausgabe", "Gabe")])
def test_a_unit_counts_at_one_stage(pisjax, issued, transfused):
    bags(issued, transfused, "returned")
    assert advised(pisjax, f"--requested {issued},{transfused}", "--ignore-event")
    assert demand(pisjax, f"--requested {transfused} --ignore-event {issued}") == (4 * 84, 84)
    rows = counts(pisjax, f"--requested {issued} --ignore-event {transfused}")
    assert {(row["requested"], row["returned"]) for row in rows} == {(5, 1)}


@pytest.mark.parametrize(
    "header, flags",
    [
        ("Issue time,Units issued,Ward", ""),
        ("Date,Out Qty,In Qty", ""),
        ("Date,Stock out,Stock in", ""),
    ],
)
def test_headings_of_logs_and_ledgers(pisjax, header, flags):
    save(header, [(time, units, 4) for time, units in zip(TIMES, UNITS, strict=True)])
    assert demand(pisjax, flags) == ALL


def test_a_till_leaves_the_other_products_empty(pisjax):
    rows = zip(
        TIMES, np.where(IS_SET, "", UNITS.astype(str)), np.where(IS_SET, "1", ""), strict=True
    )
    save("time,rye,bagel", rows)
    assert demand(pisjax, f"{ASKED} --column quantity=rye") == UNSET


def test_groups_under_a_date_in_any_language(pisjax):
    save("날짜,O,A,B,AB", [(day, 4, 3, 2, 1) for day in DAYS])
    rows = counts(pisjax, f"{ASKED} --substitutes red-cells")
    assert sum(row["requested"] for row in rows) == 840


def shelf(weekly=66):
    """Each day's receipts, issues, and stock in the morning and at night, with a short supply."""
    stock = 0
    for day, wanted in zip(DAYS, COUNTS, strict=True):
        received, morning = weekly * (day.weekday() == 0), stock
        issued = min(wanted, stock + received)
        stock += received - issued
        yield day, received, issued, morning, stock


@pytest.mark.parametrize(
    "header, row, flags",
    [
        ("date,received,issued,closing stock", lambda d, r, i, m, s: (d, r, i, s), ""),
        ("date,received,issued,awal", lambda d, r, i, m, s: (d, r, i, m), ""),
        ("tanggal,keluar,sisa", lambda d, r, i, m, s: (d, i, s), "--requested keluar"),
        ("date,sold,sold out", lambda d, r, i, m, s: (d, i, "no" if s else "yes"), ""),
        ("date,sold,in stock", lambda d, r, i, m, s: (d, i, "Y" if s else "N"), ""),
        ("date,sold,note", lambda d, r, i, m, s: (d, i, "" if s else "Out of stock"), ""),
        ("date,sold,habis", lambda d, r, i, m, s: (d, i, int(not s)), "--column stockout=habis"),
    ],
)
def test_a_day_that_ran_out_says_only_at_least(pisjax, header, row, flags):
    days = list(shelf())
    save(header, [row(*day) for day in days])
    assert sum(day[2] for day in days) < 0.8 * COUNTS.sum()
    assert demand(pisjax, flags) == (pytest.approx(COUNTS.sum(), rel=0.06), 84)
    assert "the stock ran out on" in pisjax(f"read export.csv {flags}").stderr


@pytest.mark.parametrize("header", ["date,delivered,sold", "date,gebacken,sold,Rest"])
def test_a_bakery_that_sells_out(pisjax, header):
    baked = np.random.default_rng(0).integers(10, 18, len(DAYS))
    sold = np.minimum(baked, COUNTS)
    rows = zip(DAYS, baked, sold, baked - sold, strict=True)
    save(header, [row[: header.count(",") + 1] for row in rows])
    units, _ = demand(pisjax)  # so few days give it an error of about 2%
    assert units > sold.sum() and units == pytest.approx(COUNTS.sum(), rel=0.08)


def test_a_rare_one_of_two_words_is_asked_about(pisjax):
    log_with("Rodzaj", "Wydanie", "Utylizacja")
    assert advised(pisjax, ASKED, "--where") == "--where Rodzaj=VALUE"
    assert demand(pisjax, f"{ASKED} --where Rodzaj=Wydanie") == UNSET


def test_a_ledger_has_no_rows_while_it_is_out_of_stock(pisjax):
    rows = []
    for day, received, issued, morning, stock in shelf():
        rows += [(day, received, morning + received)] if received else []
        rows += [(day, -issued, stock)] if issued else []
    save("date,qty,saldo", rows)
    units, days = demand(pisjax, "--event signed")
    assert units / days == pytest.approx(COUNTS.mean(), rel=0.06)


def test_requests_beside_an_empty_shelf_are_whole(pisjax):
    rows = [(day[0], wanted, day[4]) for day, wanted in zip(shelf(), COUNTS, strict=True)]
    save("date,requested,closing stock", rows)
    assert demand(pisjax) == (COUNTS.sum(), 84)


def test_units_that_were_not_issued_are_added_on_request(pisjax):
    rows = [(day[0], day[2], n - day[2]) for day, n in zip(shelf(), COUNTS, strict=True)]
    save("date,issued,unmet", rows)
    assert demand(pisjax, advised(pisjax, "", "--requested")) == (COUNTS.sum(), 84)


@pytest.mark.parametrize("mean, dispersion", [(2, 1.01), (10, 1.01), (10, 3), (400, 20)])
def test_the_estimate_keeps_the_mean_and_the_spread(mean, dispersion):
    random, weekday = np.random.default_rng(0), np.arange(700) % 7
    means = mean * np.where(weekday < 5, 1.2, 0.5)
    wanted = random.negative_binomial(means / (dispersion - 1), 1 / dispersion).astype(float)
    stock = random.integers(0, 3 * mean, len(wanted))
    ran_out = wanted >= stock
    found = completed(np.minimum(wanted, stock), ran_out, weekday)
    assert (found[ran_out] >= stock[ran_out]).all() and (found == wanted)[~ran_out].all()
    assert found.mean() == pytest.approx(wanted.mean(), rel=0.04)
    assert found.std() == pytest.approx(wanted.std(), rel=0.1)
