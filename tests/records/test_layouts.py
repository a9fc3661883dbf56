"""Records in the shapes that banks keep them. The files in tests/data/records are synthetic."""

import csv
import datetime
import json
import re
from pathlib import Path

import numpy as np
import pytest

import pisjax as pj
from pisjax.model.fields import RATES
from tests import synthetic
from tests.marks import slow
from tests.processes import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")

RECORDS = ROOT / "tests" / "data" / "records"
T, NEGATIVE = "--type-a O --type-b A", "--type-a O- --type-b A-"
ASKED, N = "--event requested", None

CASES = {
    f"components.csv {NEGATIVE} --ignore-column component": ([25, 5, 25, 5], ""),
    f'components.csv {NEGATIVE} --where "Component=RED CELLS"': ([5, 4, 5, 4], ""),
    f"abo_rh.csv {NEGATIVE}": ([2, 1, 2, 1], "4 of 'O\\+'"),
    f"abo_rh.csv {T}": ([12, 10, 12, 10], "Both Rh types .* are pooled"),
    f"abo_rh.csv {T} --where rh=+": ([10, 9, 10, 9], ""),
    f"sites.csv {T}": ([15, 12, 9, 6], "'Whole country' .* left out as totals"),
    f'sites.csv {T} --where "site=whole country"': ([15, 12, 9, 6], ""),
    f"sites.csv {T} --where site=North --where site=South": ([15, 12, 9, 6], "Warning: Column"),
    f"monthly.csv {T}": ([10, 9, 5, 4], "monthly totals.*no replay"),
    f"monthly.csv {T} --start 2025-02-10 --end 2025-04-02": ([10, 9, 5, 4], ""),
    "year_month.csv": ([10, 9, 0, 0], "the date in 'month' and 'year', one product"),
    f"late_demand.csv {T}": ([10, 9, 6, 6], "demand_a has entries from 2025-03-17"),
    f"outage.csv {T}": ([400, 380, 200, 190], "2025-03-11 to 2025-03-16.*--keep-gaps"),
    f"outage.csv {T} --keep-gaps": ([320, 304, 160, 152], ""),
    f"outage.csv {T} --skip-gaps": ([400, 380, 200, 190], "are left out"),
    f"demand_only.csv {T}": ([N, 9, N, 4], "do not give supply_a, supply_b"),
    f"supply_only.csv demand_only.csv {T}": ([10, 9, 5, 4], ""),
    f"demand_only.csv demand_only.csv {T}": ([N, 9, N, 4], "counted once"),
    f"demand_only.csv demand_only.csv {T} --overlap add": ([N, 18, N, 8], ""),
    f"demand_only.csv late_demand.csv {T} --skip-gaps": ([10, 9, 6, 58 / 11], ""),
    "one_type.csv --type-a PLT": ([10, 9, 0, 0], ""),
    "one_type.csv": ([10, 9, 0, 0], ""),
    "demand_only.csv --type-a A": ([N, 4, 0, 0], ""),
    "one_product.csv": ([N, 12, 0, 0], "Issues are not requests"),
    "one_product.csv --requested transfused": ([N, 12, 0, 0], "Issues are not requests"),
    "one_product.csv --event requested --column quantity=transfused": ([N, 12, 0, 0], ""),
    "wide_groups.csv --type-a blood_o --type-b blood_a --event received": ([10, N, 5, N], ""),
    f"unit_register.csv {T} --method pa": ([1, 0.8, 1, 0.8], "Issues are not requests.*31 days"),
    f"day_numbers.csv {T}": ([10, 9, 5, 4], "read as numbers"),
    f"day_numbers.csv {T} --start 2": ([10, 9, 5, 4], ""),
    f"buddhist_year.csv {T}": ([10, 9, 5, 4], "Buddhist era"),
    f"two_group_columns.csv {ASKED} {NEGATIVE}": ([N, 9, N, 4], ""),
    f'patient_and_unit_group.csv {ASKED} {NEGATIVE} --column type="Patient group"': (
        [N, 4, N, 5],
        "",
    ),
    f"named_columns.csv {ASKED} --type-a Platelets": ([N, 9, 0, 0], "not read: 'Plasma'"),
    f"demand_beside_groups.csv {ASKED} --type-a O-": ([N, 9, 0, 0], ""),
    f"demand_beside_groups.csv {ASKED} {NEGATIVE}": ([N, 9, N, 4], ""),
    f"demand_beside_groups.csv {NEGATIVE}": ([N, 9, N, 4], ""),
    "demand_beside_groups.csv": ([N, 50, 0, 0], ""),
    f"total_beside_groups.csv {ASKED} --type-a O-": ([N, 9, 0, 0], ""),
    f"total_beside_groups.csv {ASKED} {NEGATIVE}": ([N, 9, N, 4], ""),
    "signs_in_names.csv --requested O-": ([N, 9, 0, 0], ""),
    f"signs_in_names.csv --requested O-,A- {NEGATIVE}": ([N, 9, N, 4], ""),
    f"signs_in_names.csv {ASKED} --column quantity=O+": ([N, 20, 0, 0], ""),
    f"total_in_text.csv {NEGATIVE}": ([N, 9, N, 4], ""),
    f"ward_number.csv {ASKED} {NEGATIVE}": ([N, 5, N, 4], "Each row counts as one unit"),
    "demand_in_units.csv": ([N, 9, 0, 0], ""),
    f"demand_in_units.csv {ASKED}": ([N, 9, 0, 0], ""),
    "long_supply.csv short_demand.csv --start 2025-03-03 --end 2025-03-30": ([10, 9, 0, 0], ""),
    "fractions.csv": ([N, 9, 0, 0], "are not whole"),
    f"transaction_number.csv {NEGATIVE}": ([N, 9, N, 4], ""),
    f"prefixed_groups.csv --event received {T}": ([10, N, 5, N], ""),
    f"blood_demand.csv {NEGATIVE}": ([N, 9, N, 4], ""),
    "location_counts.csv": ([10, N, 0, 0], "^(?!.*splits)"),
}


@pytest.fixture
def fit(pisjax):
    def fit(line):
        line = re.sub(
            r"\w+\.csv", lambda m: m[0] if Path(m[0]).exists() else f"{RECORDS / m[0]}", line
        )
        return pisjax(f"fit {line} --format json")

    return fit


def rates(result):
    assert result.exit_code == 0, result.stderr
    return [json.loads(result.stdout)[name] for name in RATES]


def values(fit):
    return [fit.as_dict()[name] for name in RATES]


@pytest.mark.parametrize("line", CASES)
def test_a_small_file_gives_its_rates_and_says_what_it_assumed(fit, line):
    result, (expected, words) = fit(line), CASES[line]
    assert rates(result) == pytest.approx(expected)
    assert re.search(words, result.stderr, re.S) and " is read as " in result.stderr
    assert not re.search("comes in bursts|rose from|fell from", result.stderr)


@pytest.mark.parametrize(
    "line, message",
    [
        ("wide_groups.csv --type-a blood_o --type-b blood_a", "--event received or --event requ"),
        (f"components.csv {NEGATIVE}", "different products.*'plasma'.*--where"),
        (f"sites.csv {T} --where site=East", "matches no row.*'North', 'South', 'Whole country'"),
        (f"sites.csv {T} --where ward=1", "no column for --where ward=1 among 'date', 'site'"),
        (f"sites.csv {T} --by ward", "no column for --by ward"),
        (f"sites.csv {T} --where site", "COLUMN=VALUE"),
        (f"demand_only.csv sites.csv {T}", "both have demand_a from 2025-03-03.*--overlap add"),
        (f"demand_only.csv day_numbers.csv {T}", "some files number their days"),
        (f"one_product.csv {T} --requested transfused", "no type column"),
        ("one_product.csv --event received", "'transfused', 'wasted' may be the number of units"),
        (f"day_numbers.csv {T} --start 2025-01-01", "--start must be a day's number"),
        (f"demand_only.csv {T} --totals weekly", "not whole weeks apart"),
        (
            f"patient_and_unit_group.csv {ASKED} {NEGATIVE}",
            "'Unit group', 'Patient group' could be the type.*--column type=",
        ),
        (
            "named_columns.csv --requested Platelets,Plasma --type-a Platelets",
            "--requested and --type-a disagree",
        ),
        ("one_type.csv --type-a RBC", "has the types 'PLT', and not 'RBC'"),
    ],
)
def test_a_doubt_is_named_with_the_flag_that_settles_it(fit, line, message):
    result = fit(line)
    assert result.exit_code and re.search(message, result.stderr) and not result.stdout


def test_streams_of_different_periods_say_so(fit):
    warning = (
        "Warning: The rates are of different periods: supply_a from 2023-04-03 to 2025-03-30; "
        "demand_a from 2025-03-03 to 2025-03-30. On the days that they share, supply_a is 10 and "
        "not 15. To compare them on the same days, pass --start 2025-03-03 and --end 2025-03-30."
    )
    assert warning in " ".join(fit("long_supply.csv short_demand.csv").stderr.split())
    apart = [{"date": DATES[:9], "received": [5] * 9}, {"date": DATES[20:29], "used": [4] * 9}]
    assert "share no day" in pj.fit(apart).findings[0].message


def test_a_row_a_site(fit, pisjax):
    rows = json.loads(fit(f"sites.csv {T} --by site").stdout)
    assert [[row[k] for k in ("site", *RATES)] for row in rows] == [
        ["North", 5, 4, 3, 2],
        ["South", 10, 8, 6, 4],
    ]
    assert "South" in pisjax(f"fit {RECORDS}/sites.csv {T} --by site").stdout
    each = pj.fit(RECORDS / "components.csv", by=["component", "blood_type"])
    assert values(each["plasma", "A-"]) == [20, 1, 0, 0] and len(each) == 4
    assert list(pj.fit(RECORDS / "demand_only.csv", by="type")) == ["O", "A"]


@pytest.mark.slow
def test_demand_alone_can_be_planned_for_but_not_solved(pisjax):
    pisjax(f"fit {RECORDS}/demand_only.csv {T} --shelf-life 5 -o r.csv")
    assert pisjax("optimize r.csv --max-loss 1%").exit_code == 0
    assert "column 'supply_a': the cell is empty" in pisjax("solve r.csv").stderr


def respelled(text, pattern):
    return re.sub(
        r"\d{4}-\d\d-\d\d", lambda m: f"{datetime.date.fromisoformat(m[0]):{pattern}}", text
    )


FORMS = {
    "semicolons": lambda text: text.replace(",", ";").encode("utf-8-sig"),
    "tabs in UTF-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "capitals": lambda text: text.upper().encode(),
    "a title": lambda text: ("Banque de sang, résumé\n\n" + text).encode("cp1252"),
    "names of months": lambda text: respelled(text, "%d %b %Y").encode(),
    "midnights": lambda text: respelled(text, "%Y/%m/%d 00:00:00").encode(),
    "days first": lambda text: respelled(text, "%d.%m.%Y").encode(),
}


def every_file_in_every_form():
    """The quick tests have each file in one form, and take the forms in turn."""
    for row, line in enumerate(line for line in CASES if line.count(".csv") == 1):
        for column, form in enumerate(FORMS):
            yield (line, form) if column == row % len(FORMS) else slow(line, form)


@pytest.mark.parametrize("line, form", list(every_file_in_every_form()))
def test_a_file_as_people_save_it(fit, line, form):
    name = line.split()[0]
    Path(name).write_bytes(FORMS[form]((RECORDS / name).read_text()))
    result = fit(line + " --date-order dmy" * (form == "days first"))
    assert rates(result) == pytest.approx(CASES[line][0])


def test_a_site_in_a_code_page_is_never_misspelt_in_silence(fit):
    text = (RECORDS / "sites.csv").read_text().replace("North", "Север")
    Path("own.csv").write_bytes(text.encode("cp1251"))
    line = "own.csv --type-a O --type-b A"
    guessed = fit(f"{line} --by site")
    assert guessed.exit_code == 0 and re.search("read as cp1252.*--encoding", guessed.stderr)
    assert re.search("matches no row.*--encoding", fit(f"{line} --where site=Север").stderr)
    assert rates(fit(f"{line} --where site=Север --encoding cp1251")) == pytest.approx([5, 4, 3, 2])


@pytest.mark.parametrize(
    "columns, start, days",
    [
        ({"month": ["2024-01", "2024-02", "2024-03"]}, "2024-01-01", 91),
        ({"Month": ["Jan-24", "Feb-24", "Mar-24"]}, "2024-01-01", 91),
        ({"period": ["202401", "202402", "202403"]}, "2024-01-01", 91),
        ({"date": ["January 2024", "February 2024", "March 2024"]}, "2024-01-01", 91),
        ({"date": ["2024-01-31", "2024-02-29", "2024-03-31"]}, "2024-01-01", 91),
        ({"date": ["2024-01-15", "2024-02-15", "2024-03-15"]}, "2024-01-01", 91),
        ({"date": ["2024-03-31", "2024-06-30", "2024-09-30"]}, "2024-01-01", 274),
        ({"year": [2567] * 3, "month": [1, 2, 3]}, "2024-01-01", 91),
        ({"year": [2022, 2023, 2024]}, "2022-01-01", 1096),
        ({"date": ["2024-01-03", "2024-01-10", "2024-01-17"]}, "2024-01-03", 21),
        ({"week ending": ["2024-01-07", "2024-01-14", "2024-01-21"]}, "2024-01-01", 21),
        ({"week": ["2024-W01", "2024-W02", "2024-W03"]}, "2024-01-01", 21),
        ({"year": [2023, 2024, 2024], "week": [52, 1, 2]}, "2023-12-25", 21),
        ({"week": [1, 2, 3]}, "day 1", 21),
        ({"day": ["Day 0", "Day 1", "Day 2"]}, "day 0", 3),
        ({"day": [30, 31, 1], "month": ["Jan", "Jan", "Feb"], "year": [2024] * 3}, "2024-01-30", 3),
        ({"day": [365, 1, 2], "year": [2023, 2024, 2024]}, "2023-12-31", 3),
    ],
)
def test_ways_to_date_a_row(columns, start, days):
    row = pj.fit(columns | {"requested": [100, 200, 300]}).as_dict()
    assert (row["fit_start"], row["fit_days"]) == (start, days)
    assert row["demand_a"] == pytest.approx(600 / days)


@pytest.mark.parametrize(
    "columns",
    [{"month": ["May", "June"]}, {"month": [1, 2], "day": [1, 1]}, {"week": [1, 2], "day": [1, 1]}],
)
def test_half_a_date_is_refused(columns):
    with pytest.raises(pj.FileError, match="has no year"):
        pj.fit(columns | {"requested": [1, 2]})


DATES = synthetic.START + np.arange(365).astype("timedelta64[D]")


def gaps(fit):
    return [note for note in fit.notes if note.startswith("The records have no")]


def test_every_gap_is_named_and_one_streams_too():
    counts = synthetic.poisson(np.random.default_rng(0), rates=[60, 60, 40, 40])
    counts[:, 20], counts[:, 100:104], counts[1, 200:230] = 0, 0, 0
    found, skipped = (pj.fit(synthetic.wide(counts), skip_gaps=skip) for skip in (False, True))
    (message,) = gaps(skipped)
    assert "on 2024-01-21 and from 2024-04-10 to 2024-04-13; no demand_a from 2024-07-19" in message
    assert not found.findings and found.request_size_a is None
    assert values(found) == pytest.approx(counts.sum(1) / [365, 335, 365, 365])
    assert values(skipped) == pytest.approx(counts.sum(1) / [360, 330, 360, 360])


@pytest.mark.parametrize("kind", ["rare", "weekends off", "boxes", "one day a week", "bursts"])
def test_ordinary_empty_days_are_no_gaps_and_no_late_start(kind):
    random = np.random.default_rng(0)
    for days in (10, 30, 365) * 8:
        counts = {
            "rare": random.poisson(random.choice([0.05, 0.5, 2]), days),
            "weekends off": random.poisson(300, days) * np.resize([1, 1, 1, 1, 1, 0, 0], days),
            "boxes": 50 * (random.random(days) < 0.5),
            "one day a week": random.poisson(300, days) * np.resize([0, 0, 0, 0, 1, 0, 0], days),
            "bursts": synthetic.batches(random, days, 30, 30),
        }[kind]
        counts[-1] += not counts.any()
        log = {
            "date": np.append(DATES[:days], DATES[:days][counts > 0]),
            "event": ["requested"] * days + ["received"] * (counts > 0).sum(),
            "units": np.append(random.poisson(3, days), counts[counts > 0]),
        }
        fit = pj.fit(log)
        assert not gaps(fit) and fit.supply_a.value == counts.sum() / days


def test_a_log_whose_requests_start_late():
    log = synthetic.log(np.random.default_rng(0), 100)
    kept = (log["event"] == "received") | (log["timestamp"] >= DATES[60])
    late = pj.fit({name: column[kept] for name, column in log.items()})
    assert late.demand_a.value == pj.fit(log, start=str(DATES[60])).demand_a.value
    assert late.supply_a.value == pj.fit(log).supply_a.value and not late.findings


def test_a_log_in_several_files_is_the_log():
    log = synthetic.log(np.random.default_rng(0), 90)
    whole, noon = pj.fit(log, shelf_life=5, method=pj.PA()), DATES[40] + np.timedelta64(12, "h")
    for overlap in (0, 5):
        sides = log["timestamp"] < noon + np.timedelta64(overlap, "D"), log["timestamp"] >= noon
        files = [{name: column[side] for name, column in log.items()} for side in sides]
        found = pj.fit(files, shelf_life=5, method=pj.PA())
        assert values(found) == values(whole) and found.replay == whole.replay
        assert any("counted once" in note for note in found.notes) == bool(overlap)


def test_files_of_other_years_sites_and_events():
    def table(dates, units, **more):
        return {"date": dates, "units": [units] * len(dates)} | {
            k: [x] * len(dates) for k, x in more.items()
        }

    apart = pj.fit([table(DATES[:30], 4), table(DATES[300:330], 6)], event="requested")
    assert apart.demand_a.value == 5 and any("No file covers" in note for note in apart.notes)
    sites = [table(DATES[:9], 4, site="x"), table(DATES[:9], 6, site="y")]
    assert values(pj.fit(sites, event="requested"))[1] == 10
    assert pj.fit(sites, event="requested").findings[0].kind == "pooled"
    assert values(pj.fit(sites, event="requested", by="site")["y"])[1] == 6
    plain = [table(DATES[:9], 4), table(DATES[:9], 6)]
    assert values(pj.fit(plain, event=["received", "requested"])) == [4, 6, 0, 0]
    assert values(pj.fit(plain, event="requested", overlap="first"))[1] == 4


def test_only_a_column_that_splits_the_rows_is_called_pooled():
    log = synthetic.log(np.random.default_rng(0), 30)
    rows = len(log["type"])
    log |= {
        "bag": [f"U{n}" for n in range(rows)],
        "weekday": [f"{day:%A}" for day in log["timestamp"].tolist()],
        "wasted": np.arange(rows) % 2,
        "ward": np.resize(["ICU", "All Saints"], rows),
    }
    fit = pj.fit(log)
    assert [note[:13] for note in fit.notes if "splits" in note] == ["Column 'ward'"]
    assert not fit.findings and not any("totals" in note for note in fit.notes)


def test_a_long_register(tmp_path):
    """It lists bags by their receipt, so its first weeks lack the issues of older bags."""
    with open(path := tmp_path / "bags.csv", "w", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(["Unit No", "ABO", "RhD", "Received on", "Expires", "Date out", "Outcome"])
        for day in DATES:
            out, expiry = (day + np.timedelta64(n, "D") for n in (20, 28))
            writer.writerow([f"{day}a", "O", "NEG", day, expiry, out, "Transfused"])
            writer.writerow([f"{day}b", "O", "NEG", day, expiry, expiry, "Discarded"])
            writer.writerow([f"{day}c", "O", "POS", day, out, out, "Transfused"])
    fit = pj.fit(path, type_a="O-", method=pj.PA())
    assert (values(fit), fit.shelf_life, fit.days) == ([2, 1, 0, 0], 29, 365)
    assert pj.fit(path, type_a="O-", type_b="O+", method=pj.PA()).shelf_life_b == 21


TWO_DAYS = ["2024-01-01", "2024-01-02"]


@pytest.mark.parametrize(
    "columns, options, demand",
    [
        ({"date": TWO_DAYS, "issued": ["-", "18"]}, {}, 9),
        ({"Issue date": TWO_DAYS, "Platelets": [10, 8]}, {}, 9),
        ({"Date": TWO_DAYS, "Day": ["Mon", "Tue"], "Platelets Used": [10, 8]}, {}, 9),
        ({"Report date": TWO_DAYS, "Opening stock": [70, 60], "RBC units issued": [10, 8]}, {}, 9),
        ({"Request date": TWO_DAYS, "Qty": [10, 8], "Status": ["Cancelled", "Done"]}, {}, 8),
        (
            {"date": TWO_DAYS, "Requests": [3, 4], "Units": [10, 8]},
            {"columns": {"quantity": "units"}},
            9,
        ),
        (
            {"date": TWO_DAYS, "North": [3, 4], "South": [7, 4]},
            {"requested": ["north", "south"]},
            9,
        ),
        ({"Transfusion date": TWO_DAYS, "Unit": ["700123", "700124"], "Ward": ["x", "y"]}, {}, 1),
    ],
)
def test_a_hospitals_own_headings(columns, options, demand):
    assert pj.fit(columns, **options).demand_a.value == demand


@pytest.mark.parametrize(
    "columns, message",
    [
        (
            {"Transfusion date": TWO_DAYS, "Ward": ["x", "y"], "PRBC": [2, 1]},
            "'PRBC' may be the number",
        ),
        ({"date": TWO_DAYS, "Requests": [3, 4], "Units": [10, 8]}, "either 'Requests' or 'Units'"),
        (
            {"date": TWO_DAYS, "North": [3, 4], "South": [7, 4]},
            "one of 'North', 'South' is the demand",
        ),
    ],
)
def test_a_column_that_may_be_the_count_is_never_passed_over(columns, message):
    with pytest.raises(pj.FileError, match=message):
        pj.fit(columns)


def test_a_workbook_with_a_sheet_a_month(pisjax):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Exported from the laboratory system"])
    for title, dates, units in (("Jan", DATES[:31], 4), ("Feb", DATES[31:60], 6)):
        sheet = book.create_sheet(title)
        for row in [("date", "requested"), *((str(day), units) for day in dates)]:
            sheet.append(row)
    book.save("year.xlsx")
    assert "--sheet all" in pisjax("fit year.xlsx").stderr
    for flags in ("--sheet all", "--sheet Jan --sheet 3"):
        assert rates(pisjax(f"fit year.xlsx {flags} --format json"))[1] == (31 * 4 + 29 * 6) / 60
