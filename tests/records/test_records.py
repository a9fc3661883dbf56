"""Records in any layout and spelling give the same streams, or a message with the remedy."""

import contextlib
import datetime
import re

import numpy as np
import openpyxl
import pytest
from hypothesis import given, strategies as st

from pisjax import FileError
from pisjax._support.messages import with_flags
from pisjax.records import read as module
from pisjax.records.columns.shelving import Shelving
from pisjax.records.options import RecordOptions

LOG = """date,type,event,quantity
2025-01-11,O-,received,1200
2025-01-11,A-,requested,1
2025-01-13,O-,requested,2
2025-01-13,A-,received,3
2025-01-14,O-,requested,1
"""
DAILY = [[1200, 0, 0, 0], [0, 0, 2, 1], [0, 0, 3, 0], [1, 0, 0, 0]]


def read_records(file, type_a=None, type_b=None, **options):
    shelving = Shelving([type_a, type_b], "ab")
    (records,) = module.read_records(file, shelving, RecordOptions(**options))
    return records


def daily(records):
    return [stream.daily.tolist() for stream in records.streams]


@contextlib.contextmanager
def refused(match):
    """The message must match as the command words it, and name no flag in the library."""
    with pytest.raises(FileError) as caught:
        yield
    assert re.search(match, with_flags(caught.value)) and " --" not in str(caught.value)


@pytest.fixture
def read(tmp_path):
    def read(content, options=None, **more):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_records(path, **{"type_a": "O-", "type_b": "A-"} | (options or {}) | more)

    return read


def respelled(pattern):
    text = LOG
    for day in (11, 13, 14):
        text = text.replace(f"2025-01-{day}", '"' + pattern.format(d=day, s=45657 + day) + '"')
    return text


DATES = [
    *("{d}/01/2025", "1/{d}/2025", "{d}.1.25", "2025/01/{d}", "202501{d}", "{d}012025", "{s}"),
    *("{d} Jan 2025", "{d}-JAN-25", "January {d}th, 2025", "Sat, {d}. Januar 2025"),
    *("2025年1月{d}日", "2025-01-{d}T00:00:00+01:00", "1/{d}/2025 12:00 AM", "{s}.0"),
]
FORMS = [
    *map(respelled, DATES),
    LOG.replace(",", ";").replace("1200", "1.200,0"),
    LOG.replace("1200", '"1,200"'),
    LOG.replace(",", ";").replace("1200", "1.200"),
    LOG.replace("O-,rec", " o NEG ,Rec").replace("A-,req", "Ａ−,REQ").replace("O-", "0 Rh-"),
    "Date:,1 March 2025\n\n" + LOG.replace("type,event,quantity", "Blood Group,Action,Qty\n,,,-"),
    (LOG + "Total,,,1207\n").encode("utf-16"),
    LOG.replace("\n", ",Zoë\n").encode("cp1252"),
    LOG.replace("A-", "A–").encode("cp1252"),
    LOG + "2025-01-12,B+,discarded,n/a\n",
    "Day,Supply A,Demand A,Supply B,Demand B\n2025-01-14,0,1,0,0\n2025-01-11,1200,0,0,1\n"
    "2025-01-13,,2,3,\n",
    "date,O- received,Requested (O-),received_A-,A neg units requested,B+ received\n"
    "2025-01-11,1200,0,0,1,9\n2025-01-13,0,2,3,0,9\n2025-01-14,0,1,0,0,9\n",
    "date,type,units received,requested\n2025-01-11,O-,1200,0\n2025-01-11,A-,0,1\n"
    "2025-01-13,O-,0,2\n2025-01-13,A-,3,0\n2025-01-14,O-,0,1\n",
    "date,event,O-,A-\n2025-01-11,received,1200,0\n2025-01-11,requested,0,1\n"
    "2025-01-13,received,0,3\n2025-01-13,requested,2,0\n2025-01-14,requested,1,0\n",
]


@pytest.mark.parametrize("content", [LOG, *FORMS], ids=range(len(FORMS) + 1))
def test_every_form_gives_the_same_days(read, content):
    records = read(content)
    assert (records.start, daily(records)) == (datetime.date(2025, 1, 11), DAILY)
    assert not any(stream.batches for stream in records.streams)


@pytest.mark.parametrize(
    "early, late",
    [
        ("2025-01-13 06:00", "2025-01-13T18:00:00.000"),
        ("13/1/2025 6:00 am", "13/1/2025 6:00:00 PM"),
        ("2025-01-13T06:00+05:30", "2025-01-13T18:00:00-0500"),
        ("45670.25", "45670.75"),
        ("1736748000", "1736791200000"),
    ],
)
def test_times_of_day(read, early, late):
    records = read(f"time,type,event\n{late},O-,received\n{early},O-,received\n{late},A-,request\n")
    assert records.start == datetime.date(2025, 1, 13)
    assert records.streams[0].batches.times.tolist() == [0.25, 0.75]


def test_a_workbook_with_a_column_of_times(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "Type", "Event"])
    for hour, type_ in [(18, "A"), (6, "A"), (9, "B")]:
        book.active.append([datetime.date(2025, 1, 2), datetime.time(hour), type_, "received"])
    book.save(tmp_path / "log.xlsx")
    records = read_records(tmp_path / "log.xlsx")
    assert records.start == datetime.date(2025, 1, 2)
    assert records.streams[0].batches.times.tolist() == [0.25, 0.75]


@given(st.dates(datetime.date(1990, 1, 1), datetime.date(2060, 1, 1)), st.booleans(), st.booleans())
def test_a_month_of_dates_settles_its_own_order(first, day_first, short):
    pattern = ("%d/%m/" if day_first else "%m/%d/") + ("%y" if short else "%Y")
    dates = [f"{first + datetime.timedelta(n):{pattern}}" for n in range(31)]
    columns = {"date": dates * 2, "type": ["A"] * 31 + ["B"] * 31, "event": ["received"] * 62}
    records = read_records(columns)
    assert (records.start, records.days) == (first, 31)


def test_day_and_month_are_asked_for(read):
    text = "date,type,event\n01/02/2025,O-,received\n03/02/2025,A-,requested\n"
    with refused(r"line 2, column 'date'.*--date-order dmy for 01 February"):
        read(text)
    assert read(text, {"date_order": "dmy"}).days == 3
    assert read(text, {"date_order": "mdy"}).days == 60


def test_a_day_that_the_export_cut_short_is_left_out():
    stamps = np.datetime64("2025-03-01T08:10") + np.arange(10 * 48 + 4) * np.timedelta64(30, "m")
    columns = {"timestamp": stamps, "type": ["A", "B"] * 242, "event": ["received"] * 484}
    records = read_records(columns)
    assert (records.start, records.streams[0].daily.tolist()) == (
        datetime.date(2025, 3, 2),
        [24] * 9,
    )
    assert "2025-03-11 looks incomplete" in records.notes[-1]
    assert read_records(columns, end="2025-03-11").days == 10


def test_the_period_can_be_given(read):
    records = read(LOG, start="2025-01-13", end=datetime.date(2025, 1, 16))
    assert records.streams[1].daily.tolist() == [2, 1, 0, 0]
    with refused(r"no records from 2025-02-01.*--start"):
        read(LOG, start="2025-02-01")


def days(*spans):
    dates = [
        np.datetime64(first) + np.timedelta64(n, "D")
        for first, count in spans
        for n in range(count)
    ]
    return "date,supply_a,demand_a,supply_b,demand_b\n" + "".join(f"{d},1,1,1,1\n" for d in dates)


def test_a_gap_is_noted_and_a_slip_in_the_year_refused(read):
    records = read(days(("2025-01-01", 31), ("2025-03-01", 31)))
    assert records.days == 90 and "no units from 2025-02-01 to 2025-02-28" in records.notes[0]
    slip = days(("2025-01-01", 31), ("2015-02-01", 1))
    with refused(r"line 33: 2015-02-01 lies far.*--start"):
        read(slip)
    assert read(slip, start="2025-01-01").days == 31


HALF_CONVERTED = (
    days(*((f"2025-{month:02}-01", 1) for month in range(1, 13))) + "13/01/2025,1,1,1,1"
)


@pytest.mark.parametrize(
    "content, message",
    [
        (LOG + "2025-02-30,O-,received,1\n", "line 7, column 'date': '2025-02-30' is not a date"),
        (LOG + "2025-01-14 25:00,O-,received,1\n", "line 7.*'25:00' is not a time"),
        (LOG + ",O-,received,1\n", "line 7, column 'date': the cell is empty"),
        (LOG + "2025-01-14,,received,1\n", "line 7, column 'type': the cell is empty"),
        (LOG + "2025-01-14,O-,issued,1\n", "line 7, column 'event': 'issued'.*--requested"),
        (LOG + "2025-01-14,O-,received,\n", "line 7, column 'quantity': the cell is empty"),
        (LOG + "2025-01-14,O-,received,-1000\n", "too many to be voids.*--event signed"),
        (LOG + "2025-01-14,O-,received,1.500\n", "line 7.*'1.500' is 1.5 with.*--decimal"),
        (LOG.replace("quantity", "Menge"), "'Menge' may be the number of units"),
        (LOG + "x,O-,received,1\n" * 99, "(?s)and more.*--skip-bad-rows.*line 16"),
        (LOG.replace("1200", '"1,000"'), "line 2, column 'quantity'.*--decimal"),
        (
            respelled("{d}/1/2025") + "1/15/2025,O-,received,1",
            "line 7.*not a date in the order dmy",
        ),
        (respelled("{d} Jan 2025 1:{d}") + "2025-01-15 09:00Z,O-,in,1", "UTC offset and others"),
        (HALF_CONVERTED, "line 14.*swaps day and month"),
        (LOG.replace("A-", "A+"), "has the types 'A\\+', 'O-', and not 'A-', which --type-b"),
        (LOG.replace("quantity", "quantiy"), "'quantiy' may be the number of units"),
        (LOG.replace("quantity", "blood type"), "could be the type.*--column type=NAME"),
        (LOG.replace("date", "exported"), "no date column.*--column date=NAME"),
        (LOG.replace("event", "what"), "no event column"),
        ("date,supply_a,demand_a,supply_b,demnad_b\n2025-01-01,1,1,1,1", "no column for demand_b"),
        (LOG.split("\n")[0], "no records"),
    ],
)
def test_a_fault_is_named_with_its_remedy(read, content, message):
    with refused(message):
        read(content)


def test_the_types_must_be_named_unless_they_are_a_and_b(read):
    text = "type,event,date\nA,received,2025-01-01\nb,requested,2025-01-01\nTotal,,\n"
    assert daily(read(text, type_a=None, type_b=None)) == [[1], [0], [0], [1]]
    with refused(r"'A-', 'O-'.*--type-a"):
        read(LOG, type_a=None, type_b=None)


def test_the_users_own_words(read):
    text = LOG.replace("date,type,event,quantity", "Tag,Gruppe,Vorgang,Menge")
    text = text.replace("received", "Eingang").replace("requested", "issued")
    records = read(
        text + "2025-01-14,B-,issued,5\n2025-01-14,O-,expired,1\n2025-01-14,B+,issued,1\nx,O-,in,1",
        columns={"date": "tag", "type": "Gruppe", "event": "Vorgang", "quantity": "Menge"},
        type_b=["A-", "B-"],
        received="eingang",
        requested=["issued"],
        ignore_events="expired",
        skip_bad_rows=True,
    )
    assert daily(records) == [*DAILY[:3], [1, 0, 0, 5]]
    assert "Issues are not requests" in records.notes[0]
    assert "Bad rows left out: 1" in records.notes[1]
    assert "1 of 'expired', 1 of 'B+'" in records.notes[2]


def test_an_unread_column_is_pointed_out(read):
    records = read(LOG.replace("quantity", "Age"))
    assert np.sum(daily(records)) == 5 and "If one of 'Age' is the number" in records.notes[0]
    assert np.sum(daily(read(LOG, columns={"quantity": ""}))) == 5


@pytest.mark.parametrize("is_wide", [False, True])
def test_any_number_of_types(is_wide):
    groups, dates = ["AB+", "AB-", "A+", "A-", "B+", "B-", "O+", "O-"], ["2025-01-01", "2025-01-02"]
    units = np.arange(16).reshape(8, 2)
    long = {"date": dates * 8, "group": np.repeat(groups, 2), "requested": units.ravel()}
    wide = {"date": dates} | {f"{x} requested": row for x, row in zip(groups, units, strict=True)}
    (records,) = module.read_records(
        wide if is_wide else long, Shelving(groups[::-1]), RecordOptions()
    )
    assert [stream.daily.tolist() for stream in records.demand] == units[::-1].tolist()
    assert records.supply == [None] * 8 and records.types[0] == ("O-",)
