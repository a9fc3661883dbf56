"""Dates with the names of months, and dates that a spreadsheet has spoiled."""

import datetime
import random

import pytest

from pisjax import FileError
from pisjax.records.files.dates import Calendar, is_date
from pisjax.records.files.swapped_dates import are_swapped
from tests import processes

INDONESIAN = (
    "Januari Februari Maret April Mei Juni Juli Agustus September Oktober November Desember"
)


def read(texts):
    calendar = Calendar()
    numbers = [calendar.split(str(text), line)[0] for line, text in enumerate(texts, 2)]
    days = calendar.ordinals(None, lambda line: f"line {line}")
    return [datetime.date.fromordinal(days[number]) for number in numbers]


@pytest.mark.parametrize(
    "text, month",
    [
        ("Mar 15th, 2025", 3),
        ("15. Mrz 2025", 3),
        ("15 Mai 2025", 5),
        ("15 aout 2025", 8),
        ("15 févr. 2025", 2),
        ("15-mrt-2025", 3),
        ("15 de out. de 2025", 10),
        ("15 tháng 7 2025", 7),
    ],
)
def test_a_month_in_a_common_language(text, month):
    assert read([text]) == [datetime.date(2025, month, 15)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "text, month",
    [
        ("15 Agustus 2025", 8),
        ("15. Jänner 2025", 1),
        ("15 марта 2025 г.", 3),
        ("15 Şubat 2025", 2),
        ("2025. március 15.", 3),
        ("15 जनवरी 2025", 1),
        ("15 ม.ค. 2568", 1),
        ("15 كانون الثاني 2025", 1),
    ],
)
def test_a_month_in_any_language(text, month):
    assert read([text]) == [datetime.date(2025, month, 15)]


@pytest.mark.slow
def test_the_file_decides_between_languages_or_is_refused():
    """Listopad is November in Polish and Czech, and October in Croatian."""
    assert read(["15 listopada 2025", "15 grudnia 2025"])[0].month == 11
    assert read(["15 listopada 2025", "15 studenoga 2025"])[0].month == 10
    with pytest.raises(FileError, match=r"line 2: 'listopada' is month 10 .* month 11 .* numbers"):
        read(["15 listopada 2025", "16 listopada 2025"])
    assert not is_date("15 bags 2025")


@pytest.mark.slow
@pytest.mark.parametrize("is_across", [False, True])
def test_monthly_totals_under_indonesian_names(is_across, pisjax, tmp_path):
    months = [f"{month} {year}" for year in (2022, 2023) for month in INDONESIAN.split()]
    counts = [str(300 + 7 * index % 40) for index in range(24)]
    rows = [("month", "units"), *zip(months, counts, strict=True)]
    if is_across:
        rows = [("product", *months), ("platelets", *counts)]
    (tmp_path / "log.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    result = pisjax("read log.csv --event requested")
    assert result.exit_code == 0, result.output
    assert f"{sum(map(int, counts)):,}" in result.stdout and "730" in result.stdout


@pytest.mark.slow
def test_a_file_of_plain_dates_loads_no_rare_language(tmp_path):
    rows = "".join(f"2025-01-{day:02},REQ-{day:02}-25,Ward 12,3,4\n" for day in range(1, 29))
    (tmp_path / "log.csv").write_text("Stock 2025\ndate,ref,ward,received,requested\n" + rows)
    program = f"""
import sys
from pisjax.cli import main
opened = []
sys.addaudithook(lambda event, arguments: event == "open" and opened.append(str(arguments[0])))
main(["read", {str(tmp_path / "log.csv")!r}], standalone_mode=False)
print(sum("locale-data" in path for path in opened))
"""
    assert int(processes.python(program).split()[-1]) < 10


def swapped(dates):
    return [datetime.date(x.year, x.day, x.month) if x.day <= 12 else x for x in dates]


def period(first, days, step=1):
    first = datetime.date.fromisoformat(first)
    return [first + datetime.timedelta(day) for day in range(0, days, step)]


SOUND = {
    "one month": period("2024-04-01", 30),
    "half a year": period("2024-04-01", 183),
    "eleven months": period("2024-01-01", 335),
    "three years": period("2021-07-20", 1100),
    "working days of a year": [x for x in period("2023-01-01", 365) if x.weekday() < 5],
    "a sparse log": sorted(random.Random(0).sample(period("2024-04-01", 120), 40)),
    "weeks": period("2024-03-04", 400, 7),
    "months": [datetime.date(year, month, 1) for year in (2022, 2023) for month in range(1, 13)],
}


@pytest.mark.parametrize("arranged", [list, sorted, reversed])
@pytest.mark.parametrize("name", SOUND)
def test_swapped_dates_are_refused_and_the_original_is_read(name, arranged):
    assert read(arranged(SOUND[name])) == list(arranged(SOUND[name]))
    with pytest.raises(FileError, match=r"day and month look swapped.*Export the records again"):
        read(arranged(swapped(SOUND[name])))


def test_a_whole_year_of_swapped_dates_is_known_by_its_order():
    with pytest.raises(FileError, match=r"'2023-02-01' is 01 February 2023.* as 02 January 2023"):
        read(swapped(period("2023-01-01", 365)))


def test_no_sound_file_is_taken_for_a_swapped_one():
    """Dense or sparse, with a gap and a stray date, and in any order that an export may have."""
    rng = random.Random(0)
    for _ in range(300):
        start = datetime.date(2023, 1, 1) + datetime.timedelta(rng.randrange(365))
        dates = period(str(start), rng.choice([15, 40, 100, 400]), rng.choice([1, 1, 7]))
        share, gap = rng.choice([0.1, 0.5, 1]), rng.randrange(len(dates))
        del dates[gap : gap + rng.choice([0, 20, 200])]
        dates = [date for date in dates if rng.random() < share]
        dates.append(start + datetime.timedelta(rng.randrange(-300, 300)))
        as_text = sorted(dates, key=lambda date: f"{date:%d/%m/%Y}")
        for arranged in (dates, sorted(dates), as_text, rng.sample(dates, len(dates))):
            assert not are_swapped(list(dict.fromkeys(arranged))), arranged


def test_the_command_refuses_swapped_dates_whatever_is_said_of_gaps(pisjax, tmp_path):
    dates = swapped(SOUND["half a year"])
    rows = "".join(f"{date},{15 + index % 9}\n" for index, date in enumerate(dates))
    (tmp_path / "log.csv").write_text("date,requested\n" + rows)
    for flags in ("", "--skip-gaps"):
        result = pisjax(f"read log.csv {flags}")
        assert result.exit_code == 1 and "line 2, column 'date': day and month" in result.stderr


@pytest.mark.parametrize("other, month", [("03/04/2025", 1), ("31/01/2025", 2)])
def test_an_order_for_another_file_chooses_only_among_those_that_fit(other, month):
    calendar = Calendar()
    for line, text in enumerate(["01/02/2025", other]):
        calendar.split(text, line)
    first, _ = calendar.ordinals("mdy", str, only_if_ambiguous=True)
    assert datetime.date.fromordinal(first).month == month
