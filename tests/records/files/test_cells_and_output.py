import csv
import io
import json
import os

import pytest
from hypothesis import given, strategies as st

import pisjax as pj
from pisjax import FileError
from pisjax._support.row_formats import csv_text
from pisjax._support.text import for_html, for_spreadsheet, for_terminal, from_spreadsheet
from pisjax._support.writing import check_writable, replacing, write_text
from pisjax.records.files.numbers import AmbiguousError, parse_number


@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "\u00a0,", "'."]))
def test_a_number_survives_every_locale(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(text, None) == parse_number(text, marks[1]) == cents / 100


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_float_survives_csv(value):
    assert parse_number(csv_text([{"x": value}]).split()[1]) == value


@pytest.mark.parametrize(
    "text, value",
    [("(3)", -3), ("3-", -3), ("−3", -3), ("$1.30", 1.3), ("1,30 €", 1.3), ("1,23,456", 123456)],
)
def test_spellings(text, value):
    assert parse_number(text, None) == value


@pytest.mark.parametrize(
    "text", ["", "-", ".", "nan", "inf", "1e999", "1_000", "1,2,3", "1.2.2025", "1 2", "0x10", "%"]
)
def test_what_is_no_number(text):
    with pytest.raises(ValueError) as caught:
        parse_number(text, None, fraction=True)
    assert not isinstance(caught.value, AmbiguousError)


@given(st.text())
def test_text_stays_text(text):
    text = "=" + text + "\x1b[2J<b>\u202e"
    assert not set(for_terminal(text)) & {*map(chr, range(32)), "\x9b", "\u202e"}
    assert not set(for_html(text)) & set("<>\"'")
    header, row = csv.reader(io.StringIO(csv_text([{text: text, "n": -1.5}])))
    assert header[0] == row[0] and row[0].startswith("'=") and "\x1b" not in row[0]
    assert row[1] == "-1.5"


@pytest.mark.parametrize("text", ["+A1", "-1+2", "@SUM(1)", " =1", "\t=1", "＝1"])
def test_formulas_are_defused(text):
    assert for_spreadsheet(text) == "'" + text


@given(st.text("'=+-@ a1＝"))
def test_the_escape_is_undone_exactly(text):
    assert from_spreadsheet(for_spreadsheet(text)) == text


@pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")
@pytest.mark.parametrize("name", ["-80 plasma", "=1+1", "@north", "'t Gooi", "'=quoted"])
def test_a_name_in_the_counts_that_read_writes_is_read_back(name, pisjax, tmp_path):
    rows = [
        {"date": f"2025-01-{day:02}", "site": site, "requested": units}
        for day in range(1, 21)
        for site, units in ((name, 3 + day % 2), ("south", 9))
    ]
    (tmp_path / "log.json").write_text(json.dumps(rows))
    assert pisjax("read log.json --by site -o counts.csv").exit_code == 0
    fit = pj.fit(tmp_path / "counts.csv", where={"site": name})
    assert fit.demand_a.value == pytest.approx(3.5)


def test_a_file_is_replaced_whole_or_not_at_all(tmp_path):
    path = tmp_path / "plan.html"
    write_text(path, "old")
    path.chmod(0o640)
    with pytest.raises(KeyboardInterrupt), replacing(path) as stream:
        stream.write("half")
        stream.flush()
        raise KeyboardInterrupt
    assert path.read_text() == "old" and os.listdir(tmp_path) == ["plan.html"]
    (link := tmp_path / "link").symlink_to(path)
    write_text(link, "new")
    assert path.read_text() == "new" and link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o640


def test_a_bad_output_is_refused_beforehand(tmp_path):
    (source := tmp_path / "records.csv").write_text("x")
    for path, reason in [
        (tmp_path, "is a folder"),
        (tmp_path / "absent" / "x", "folder does not exist"),
        (source, "is the input"),
    ]:
        with pytest.raises(FileError, match=reason):
            check_writable(path, [source])
