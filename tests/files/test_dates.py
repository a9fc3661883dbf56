"""Dates with the names of months, and dates that a spreadsheet has spoiled."""

import datetime

import pytest

from pisjax import FileError
from pisjax.files.dates import Calendar, is_date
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
