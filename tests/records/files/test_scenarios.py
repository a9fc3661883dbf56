"""A scenario table as people save it gives the clean table's values, or says why not."""

import codecs
import io
import json
import os
import re
import sys
import threading
import zipfile

import openpyxl
import pytest

from pisjax import FileError, System
from pisjax._support.errors import MissingExtraError
from pisjax._support.messages import with_flags
from pisjax._support.row_formats import csv_text
from pisjax.records.files import options, scenarios
from pisjax.records.files.options import ReadOptions
from pisjax.records.files.scenarios import read_scenarios

NUMERIC = ["demand_a", "demand_b", "supply_a", "shelf_life", "shelf_life_b", "cost_a", "max_loss"]
CLEAN = "site,demand_a,demand_b,max_loss\nZoë,1234.5,2,0.007\nSouth,20,0.25,0.01\n"
VALUES = [
    {"demand_a": 1234.5, "demand_b": 2, "max_loss": 0.007},
    {"demand_a": 20, "demand_b": 0.25, "max_loss": 0.01},
]


def read_path(path, defaults=None, check=None, **how):
    return read_scenarios(
        path,
        NUMERIC,
        required=["demand_a", "demand_b"],
        optional=["shelf_life_b"],
        fractions=["max_loss"],
        is_foreign=lambda heading: heading in ("lost_a", "cost"),
        defaults=defaults,
        check=check,
        options=ReadOptions(**how),
    )


@pytest.fixture
def read(tmp_path):
    def read(content, **keywords):
        path = tmp_path / "sites.csv"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)  # the content decides, not the name
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_path(path, **keywords)

    return read


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def values(table):
    return [row.values for row in table.rows]


FORMS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "decomposed": CLEAN.replace("ë", "e\u0308"),
    "pipes": CLEAN.replace(",", "|"),
    "german": "site;demand_a;demand_b;max_loss\nZoë;1.234,5;2;0,7 %\nSouth;20;0,25;1%\n",
    "french": "site;demand_a;demand_b;max_loss\nZoë;1\u202f234,5;2;0,007\nSouth;20;,25;0,01\n",
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "spaces": CLEAN.replace(",", " , ").replace("20", "２０"),
    "headings": CLEAN.replace("demand_a,demand_b,max_loss", "Demand A,DEMAND-B,maxLoss"),
    "units": "site,Demand A (units/day),demand_b per day,Max loss (%)\n"
    "Zoë,1234.5,2,0.7\nSouth,20,0.25,1%\n",
    "row of units": "site,demand_a,demand_b,max_loss\n,units/day,-,%\n"
    "Zoë,1234.5,2,0.7\nSouth,20,0.25,1\n",
    "titles": "Demand, by site; 2025\n# exported, today\n,,,\nWhere,Rates,,\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "gaps": CLEAN.replace("\nSouth", "\n\n  \n,,,\n# a remark\nSouth") + ",,,\n\n",
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "two exports joined": CLEAN.replace("South", CLEAN.split("\n")[0] + "\nSouth"),
    "json": json.dumps([{"site": s, **v} for s, v in zip(["Zoë", "South"], VALUES, strict=True)]),
    "json lines": json.dumps({"site": "Zoë", **VALUES[0]})
    + "\n"
    + json.dumps({"site": "South", **VALUES[1]}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_one(read, form):
    table = read(FORMS[form])
    assert values(table) == VALUES
    assert [row.carried for row in table.rows] == [{"site": "Zoë"}, {"site": "South"}]
    assert not table.problems and not table.notices


def test_western_windows_text_is_read_with_a_note_and_other_code_pages_are_named(read):
    table = read(CLEAN.replace("site", "Städte").replace("1234", "1\u00a0234").encode("cp1252"))
    assert values(table) == VALUES and table.rows[0].carried == {"Städte": "Zoë"}
    (note,) = map(with_flags, table.doubts)
    assert "cp1252" in note and "--encoding" in note
    with pytest.raises(FileError, match="another encoding"):
        read(CLEAN.encode("cp1252"), encoding="utf-8")
    japanese = CLEAN.replace("Zoë", "大阪").encode("cp932")
    with pytest.raises(FileError, match=r"cp932.*with encoding"):
        read(japanese)
    assert read(japanese, encoding="cp932").rows[0].carried == {"site": "大阪"}
    table = read(CLEAN.replace("Zoë", "Омск").encode("cp1251"), encoding="cp1251")
    assert table.rows[0].carried == {"site": "Омск"}


@pytest.mark.parametrize(
    "text, point, comma",
    [
        ("demand_a;demand_b\n1.234;2\n", 1.234, 1234),
        ('demand_a,demand_b\n"1,234",2\n', 1234, 1.234),
    ],
)
def test_a_doubtful_mark_is_asked_for(read, text, point, comma):
    with pytest.raises(FileError, match=r"line 2, column 'demand_a': '1.234'.*decimal"):
        read(text)
    assert values(read(text, decimal="point"))[0]["demand_a"] == point
    assert values(read(text, decimal="comma"))[0]["demand_a"] == comma


def test_a_table_that_pisjax_writes_reads_back_with_the_users_text(read):
    names = ["-80 plasma", "=1+1", "+A", "@north", "'t Gooi", "'=quoted", "-1", "'-1"]
    table = read(csv_text({"@site": name, "demand_a": 1, "demand_b": 2} for name in names))
    assert [row.carried for row in table.rows] == [{"@site": name} for name in names]
    assert [row.text("site") for row in table.rows] == names


def test_other_cells_settle_the_mark(read):
    assert values(read("demand_a;demand_b\n1.234;2,5\n"))[0]["demand_a"] == 1234
    assert values(read("demand_a;demand_b\n1.234;2.5\n"))[0]["demand_a"] == 1.234
    assert values(read("demand_a,demand_b\n1.234,2\n"))[0]["demand_a"] == 1.234
    assert values(read("demand_a\n12,5\n7,25\n", defaults={"demand_b": 1}))[0]["demand_a"] == 12.5
    with pytest.raises(FileError, match="decimal"):
        read("demand_a;demand_b\n1.234;2.5\n3,5;1\n")


def test_a_long_rows_cells_are_counted_as_other_things_are(read):
    table = read("demand_a,demand_b\n1,2\n3,4\n" + ",".join("1" * 1200) + "\n")
    assert "the row has 1,200 cells and the header 2." in table.problems[0]


def test_bad_rows_are_named_and_the_others_survive(read):
    table = read(
        'site,demand_a,demand_b\n"two\nlines",1,2\nb,n/a,2\nc,1\nd,1,5,2\ne,-1,2\nf,5%,2\n#7,3,4\n',
        check=lambda fields: System(**fields),
    )
    assert [(row.line, row.carried["site"]) for row in table.rows] == [(2, "two\nlines"), (9, "#7")]
    expected = [
        "line 4, column 'demand_a': 'n/a' is not a number",
        "line 5, column 'demand_b': the cell is empty",
        "line 6: the row has 4 cells and the header 3",
        "line 7, column 'demand_a': demand_a must be finite and 0 or more, got -1",
        "line 8, column 'demand_a': '5%' is a percentage",
    ]
    assert all(part in problem for part, problem in zip(expected, table.problems, strict=True))


@pytest.mark.parametrize("rest", ['"a,1,2\n"b,3,4\n', '"a,1,2\nb,3,4\n', 'a,1,"2\nb,3,4\n'])
def test_a_stray_quotation_mark_swallows_no_row_in_silence(read, rest):
    table = read("site,demand_a,demand_b\nfirst,5,6\n" + rest)
    assert len(table.rows) == 1
    assert "line 3: a quotation mark" in table.problems[0]


def test_flags_fill_missing_columns_and_empty_cells(read):
    table = read(
        "demand_a,shelf_life,shelf_life_b\n1,,\n2,5,7\n",
        defaults={"demand_b": 3, "shelf_life": 42, "supply_a": None},
    )
    assert values(table) == [
        {"demand_a": 1, "demand_b": 3, "shelf_life": 42},
        {"demand_a": 2, "demand_b": 3, "shelf_life": 5, "shelf_life_b": 7},
    ]


@pytest.mark.parametrize(
    "heading, meant",
    [("suply_a", "supply_a"), ("shelf_lfie", "shelf_life"), ("max_los", "max_loss")],
)
def test_a_misspelt_column_is_refused_even_if_a_flag_gives_its_field(read, heading, meant):
    text = f"demand_a,demand_b,{heading}\n1,2,0.5\n"
    for flags in ({}, {meant: 1}):
        with pytest.raises(FileError, match=f"looks like {meant}.*Rename"):
            read(text, defaults=flags)
    assert values(read(text.replace(heading, meant), defaults={meant: 1}))[0][meant] == 0.5


@pytest.mark.parametrize("heading", ["Supply A 2024", "A supply", "supply a (thousands)"])
def test_a_field_with_more_words_is_not_ignored(read, heading):
    text = f"demand_a,demand_b,{heading}\n1,2,3\n"
    with pytest.raises(FileError, match="looks like supply_a"):
        read(text)
    assert "looks like supply_a" in read(text, defaults={"supply_a": 1}).doubts[0]


def test_results_and_neighbours_are_no_near_misses(read):
    table = read("demand_a,demand_b,demand_a_stderr,lost_a,cost,,x,x\n1,2,3,4,5,6,7,8\n")
    assert list(table.rows[0].carried) == [
        *("demand_a_stderr", "lost_a", "cost", "column 6", "x", "x (8)")
    ]
    assert not table.notices


def test_totals_are_left_out_with_a_note(read):
    table = read(CLEAN + "Total,1254.5,2.25,\n")
    assert values(table) == VALUES
    assert "line 4 is left out as a row of totals" in table.doubts[0]


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "is empty"),
        ("demand_a,demand_b\n", "no scenarios"),
        ("a,b\n1,2\n", "no header row with.*demand_a.*'a', 'b'"),
        ("demand_a\n1\n", "no column demand_b.*pass demand_b"),
        ("demand_a,demand_b,Demand A\n1,2,3\n", "columns 1 and 3 are both demand_a"),
        ("demand_a (per week),demand_b,shelf_life (days)\n1,2,3\n", "one unit of time"),
        ("demand_a (%),demand_b\n1,2\n", "is in percent"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old .xls"),
        (b"PK\x03\x04 cut short", "damaged workbook"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        ('[{"demand_a": 1,', "not valid JSON"),
        (bytes(range(256)) * 8, "sites.csv"),
    ],
)
def test_a_fault_of_the_whole_file_is_named(read, content, message):
    with pytest.raises(FileError, match=message):
        read(content)


def test_a_missing_file_and_a_pipe(tmp_path):
    with pytest.raises(FileError, match=r"cannot read.*No such file"):
        read_path(tmp_path / "absent.csv")
    if hasattr(os, "mkfifo"):
        os.mkfifo(pipe := tmp_path / "pipe")
        threading.Thread(target=pipe.write_bytes, args=[CLEAN.encode()], daemon=True).start()
        assert values(read_path(pipe)) == VALUES


@pytest.mark.parametrize(
    "module, limit, value",
    [(options, "MAX_BYTES", 50), (options, "MAX_LINES", 2), (scenarios, "MAX_SCENARIOS", 1)],
)
def test_limits(read, monkeypatch, module, limit, value):
    monkeypatch.setattr(module, limit, value)
    with pytest.raises(FileError, match="which is the limit"):
        read(CLEAN)


ROWS = [
    [None, "site", "demand_a", "demand_b", "Max loss (%)"],
    [None, "Zoë", 1234.5, 2, 0.007],
    [],
    [None, "South", "20", "0,25", 1],
]


def test_a_workbook_with_notes_text_and_percent_formats(read):
    book = workbook(Notes=[["demand_a", "units of O- a day"]], Data=[["Title"], *ROWS])
    book["Data"]["E3"].number_format = "0.0%"
    table = read(book)
    assert values(table) == VALUES
    assert table.rows[1].place == "sites.csv, sheet 'Data', row 5"


def test_two_sheets_with_tables_are_asked_about(read):
    book = workbook(Old=[["demand_a", "demand_b"], [1.234, 2]], New=ROWS)
    with pytest.raises(FileError, match=r"'Old', 'New'.*sheet"):
        read(book)
    for sheet in ("old", 1, "1"):
        assert values(read(book, sheet=sheet)) == [{"demand_a": 1.234, "demand_b": 2}]
    with pytest.raises(FileError, match="no sheet 'Other'"):
        read(book, sheet="Other")


def test_an_uncomputed_formula_is_not_an_empty_cell(read):
    book = workbook(Data=[["demand_a", "demand_b", "shelf_life_b"], [1, 2, "=6*7"], [1, 2]])
    table = read(book)
    assert "'=6*7' is not a number" in table.problems[0]
    assert values(table) == [{"demand_a": 1, "demand_b": 2}]


def test_a_workbook_names_its_extra(read, monkeypatch, tmp_path):
    workbook(Data=ROWS).save(tmp_path / "sites.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(MissingExtraError, match=r"\.\[excel\]"):
        read_path(tmp_path / "sites.xlsx")
    assert values(read(CLEAN)) == VALUES


@pytest.mark.parametrize("name", ["encoding", "separator", "decimal", "date_order"])
def test_a_bad_option_is_named(name):
    with pytest.raises(ValueError, match=f"{name} must be .* got 'nonsense'"):
        ReadOptions(**{name: "nonsense"})


def rewritten(book, edit):
    """A workbook's bytes, after `edit` has changed the XML of its sheet."""
    book.save(source := io.BytesIO())
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target := io.BytesIO(), "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            new.writestr(name, edit(text) if "worksheets/" in name else text)
    return target.getvalue()


def prefixed(xml):
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace(" xmlns=", " xmlns:x=")


def with_value(value):
    return lambda xml: re.sub(r"</f><v ?/>|</f><v></v>", f"</f><v>{value}</v>", xml)


@pytest.mark.parametrize(
    "edit", [with_value(0), prefixed, lambda xml: prefixed(with_value(0)(xml))]
)
def test_a_formula_that_its_writer_never_computed_is_refused_by_its_cell(read, edit):
    book = workbook(Data=[["demand_a", "demand_b", "shelf_life_b"], [1, 2, "=6*7"], [1, 0]])
    table = read(rewritten(book, edit))
    assert "'=6*7' is not a number" in table.problems[0] and "cell C2" in table.problems[0]
    assert values(table) == [{"demand_a": 1, "demand_b": 0}]


def test_a_computed_formula_is_its_value(read):
    book = workbook(Data=[["demand_a", "demand_b"], [1, "=6*7"]])
    assert values(read(rewritten(book, with_value(42)))) == [{"demand_a": 1, "demand_b": 42}]
    book.calculation.fullCalcOnLoad = False
    assert values(read(rewritten(book, with_value(0)))) == [{"demand_a": 1, "demand_b": 0}]


@pytest.mark.parametrize("edit", [str, prefixed])
def test_a_merged_value_applies_to_all_its_cells(read, edit):
    header = ["site", "demand_a", "demand_b", "max_loss"]
    book = workbook(Data=[["demand_a"], header, ["north", 25, 2, 1e-4], [None, 7], [], ["c", 1, 2]])
    for cells in ("A1:D1", "A3:A4", "B4:C4", "D3:D5"):
        book["Data"].merge_cells(cells)
    table = read(rewritten(book, edit), defaults={"max_loss": 0.5})
    assert [list(row.values()) for row in values(table)] == [
        [1e-4, 25, 2],
        [1e-4, 7, 7],
        [0.5, 1, 2],
    ]
    assert [row.carried["site"] for row in table.rows] == ["north", "north", "c"]


@pytest.mark.parametrize(
    "content, given, demand",
    [
        (b"demand_a;demand_b\n1,234;2,5\n", {"decimal": "point"}, 1.234),
        (b"demand_a;demand_b\n1,234;2\n", {"decimal": "point"}, 1234),
        (b"demand_a;demand_b\n1,234;2\n", {"decimal": "comma"}, 1.234),
        (b"demand_a;demand_b\n1,5;2.5\n", {"decimal": "point"}, 1.5),
        (b"demand_a,demand_b\n7,2\n", {"separator": ";"}, 7),
        (b"demand_a:demand_b\n7:2\n", {"separator": ":"}, 7),
        (b"demand_a,demand_b\n7,2\n", {"encoding": "utf-16"}, 7),
        ("demand_a,demand_b,site\n7,2,\u3001\n".encode("cp932"), {"encoding": "cp932"}, 7),
    ],
)
def test_options_for_another_file_settle_a_doubt_and_overrule_nothing(
    tmp_path, content, given, demand
):
    (path := tmp_path / "table.csv").write_bytes(content)
    how = ReadOptions(**given, only_if_ambiguous=True)
    table = scenarios.read_scenarios(path, ["demand_a", "demand_b"], options=how)
    assert [row.values["demand_a"] for row in table.rows] == [demand]
