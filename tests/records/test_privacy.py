"""No message, table or file of the records has a value that may identify a person."""

from pathlib import Path

import pytest

from tests.records.reading import DAYS, save

NAMES = ["Ada Sample", "Sample, Bo", "Sample", "Total for Cy Sample", "Di Sample (cancelled)"]


def said(pisjax, flags=""):
    done = pisjax(f"read export.csv {flags} -o counts.csv")
    written = Path("counts.csv").read_text() if Path("counts.csv").exists() else ""
    return done.stdout + done.stderr + written


def log(names):
    return [
        (f"{day} 0{n}:17", name, 1 + (n + day.day) % 3)
        for day in DAYS[:21]
        for n, name in enumerate(names)
    ]


@pytest.mark.parametrize("heading", ["Patient Name", "환자", "Hospital number", "Site"])
@pytest.mark.parametrize("names", [NAMES[:4], NAMES, ["7700123", "7700456"]])
@pytest.mark.parametrize("flags", ["", "--where {}=nobody", "--ignore-event cancelled"])
def test_a_column_of_people_is_never_listed(pisjax, heading, names, flags):
    save(f"Date,{heading},Units issued", log(names))
    text = said(pisjax, flags.format(f'"{heading}"'))
    assert text and "Sample" not in text and "7700" not in text


@pytest.mark.parametrize(
    "flags", ["--by Patient", "--column type=Patient", "--column event=Patient"]
)
def test_people_are_no_groups_types_or_events(pisjax, flags):
    save("Date,Patient,Units issued", log(NAMES[:3]))
    text = said(pisjax, flags)
    assert text.startswith("Error") and "Sample" not in text


@pytest.mark.parametrize("flags", ["", "--skip-bad-rows"])
@pytest.mark.parametrize("column", range(3))
def test_a_name_that_slipped_into_another_column(pisjax, column, flags):
    rows = [[day, "requested", 3 + day.day % 5] for day in DAYS]
    rows[9][column] = NAMES[0]
    save("date,event,quantity", rows)
    text = said(pisjax, flags)
    assert text and "Sample" not in text


def test_sites_are_listed(pisjax):
    save("Date,Hospital name,Units issued", log(["North", "South"]))
    assert "'North', 'South'" in said(pisjax)


@pytest.mark.parametrize("header", ["", 'Date,Patient,Units issued\n2025-01-01,"Ada Sample,2\n'])
def test_a_broken_file_shows_none_of_its_rows(pisjax, header):
    rows = "".join(f"{day},Bo Sample,2\n" for day in DAYS[:21])
    Path("export.csv").write_text(header + rows + '2025-03-01,Cy Sample",1\n')
    text = said(pisjax)
    assert text.startswith("Error") and "Sample" not in text
