"""Workbooks are read through openpyxl's public names, and leave the process's warnings alone."""

import datetime
import io
import threading
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor

import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from pisjax import FileError
from pisjax.records.files.workbook import Workbook

HEADER = ["supply_a", "demand_a", "supply_b", "demand_b"]
VALIDATION = b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'


def saved(*replacements):
    """A workbook whose second sheet has a merged range, with its names and XML edited."""
    book, plain, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    sheet = book.create_sheet("A & B")
    sheet.append(HEADER)
    sheet.append([25, 20, 30])
    sheet.merge_cells("C2:D2")
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            for old, new in replacements:
                name, content = name.replace(old.decode(), new.decode()), content.replace(old, new)
            target.writestr(name, content)
    return edited


def read(stream):
    return [cells for _, cells in Workbook(stream, "book.xlsx").rows("A & B")]


def test_two_threads_that_read_workbooks_silence_no_warning():
    class Slow(io.BytesIO):
        def __init__(self):
            super().__init__(saved().getvalue())
            self.begun, self.go_on = threading.Event(), threading.Event()

        def read(self, *size):
            self.begun.set()
            assert self.go_on.wait(60)
            return super().read(*size)

    streams, reads = [Slow(), Slow()], []
    with warnings.catch_warnings(record=True) as heard, ThreadPoolExecutor(2) as pool:
        warnings.simplefilter("always")
        for stream in streams:
            reads.append(pool.submit(read, stream))
            assert stream.begun.wait(60)
        warnings.warn("meanwhile", stacklevel=1)
        for stream, rows in zip(streams, reads, strict=True):  # the first to begin ends first
            stream.go_on.set()
            assert rows.result()[0] == HEADER
        warnings.warn("afterwards", stacklevel=1)
    assert [str(w.message) for w in heard if w.category is UserWarning] == [
        "meanwhile",
        "afterwards",
    ]


def test_openpyxl_s_warnings_reach_a_program_and_not_a_command_s_user(pisjax, tmp_path):
    stream = saved((b"</worksheet>", VALIDATION))
    with pytest.warns(UserWarning, match="Data Validation"):
        assert read(stream)[0] == HEADER
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning):  # it is not damaged
        read(stream)
    (tmp_path / "book.xlsx").write_bytes(stream.getvalue())
    result = pisjax("solve book.xlsx --sheet 2 --shelf-life 1 --method pa --format json")
    assert (result.exit_code, result.stderr) == (0, "")


@pytest.mark.parametrize(
    "edits",
    [
        [],
        [(b'Target="/xl/worksheets/', b'Target="worksheets/')],
        [(b'Target="/xl/worksheets/', b'Target="../xl/worksheets/')],
        [(b"sheet2.xml", b"other.xml"), (b"sheet1.xml", b"sheet2.xml")],
    ],
    ids=["absolute", "relative", "upward", "renamed"],
)
def test_a_sheet_is_found_without_openpyxl_s_private_attribute(edits, monkeypatch):
    class Public:
        def __init__(self, inner):
            self.inner = inner

        def __getitem__(self, title):
            return Public(self.inner[title])

        def __getattr__(self, name):
            assert not name.startswith("_"), name
            return getattr(self.inner, name)

    load = openpyxl.load_workbook
    monkeypatch.setattr(openpyxl, "load_workbook", lambda *a, **k: Public(load(*a, **k)))
    assert read(saved(*edits)) == [HEADER, ["25", "20", "30", "30"]]


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH], ids=["1900", "1904"])
@pytest.mark.parametrize("time", [0, 0.5])
def test_unformatted_dates_count_from_the_workbooks_own_first_day(epoch, time, pisjax, tmp_path):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["date", "requested"])
    for day in range(1, 21):
        date = datetime.datetime(2025, 3, day)
        book.active.append([date if day % 5 == 0 else (date - epoch).days + time, 7 * day % 11])
    book.save(tmp_path / "log.xlsx")
    assert pisjax("read log.xlsx --start 2025-03-01 --end 2025-03-20 -o counts.csv").exit_code == 0
    rows = [line.split(",") for line in (tmp_path / "counts.csv").read_text().splitlines()[1:]]
    assert [(row[0], float(row[-1])) for row in rows] == [
        (f"2025-03-{day:02}", 7 * day % 11) for day in range(1, 21)
    ]


def test_a_strict_workbook_is_called_what_it_is():
    usual = b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    with pytest.raises(FileError, match=r"Strict Open XML.*'Excel Workbook \(\*.xlsx\)'"):
        read(saved((usual, b"http://purl.oclc.org/ooxml/spreadsheetml/main")))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("epoch", "odd"),
    [(MAC_EPOCH, "plain")]
    + [(WINDOWS_EPOCH, odd) for odd in ("plain", "#N/A", "=1+1", "percent", "far")],
)
def test_a_large_sheet_reads_as_a_small_one_does(epoch, odd):
    def rows(length):
        book, stream = openpyxl.Workbook(), io.BytesIO()
        book.epoch, sheet = epoch, book.create_sheet("A & B")
        noon = datetime.datetime(2024, 2, 29, 12, 30, 15)
        sheet.append([])
        sheet.append([None, noon, noon.date(), noon.time(), 7, 0.25, True, "007", "Zürich", odd])
        sheet.merge_cells("E2:E3")
        sheet["B3"] = -1e-7
        sheet["F2"].number_format = "0%" if odd == "percent" else "0.00"
        sheet["XFD2" if odd == "far" else "K2"] = "end"
        for row in range(4, length):
            for column in range(1, 11):
                sheet.cell(row, column, 1234567.125)
        book.save(stream)
        return stream

    def first_cells(stream):
        return [[(i, x, type(x)) for i, x in enumerate(row) if x] for row in read(stream)[:3]]

    large = rows(2500)
    assert max(part.file_size for part in zipfile.ZipFile(large).infolist()) > 1e6
    assert first_cells(large) == first_cells(rows(4))
