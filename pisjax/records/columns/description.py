"""A layout in words, for the user to check: as a sentence, and column by column."""

from pisjax._support.messages import in_prose
from pisjax._support.text import quote
from pisjax.records.columns.layout import Layout
from pisjax.records.columns.register import EXPIRES
from pisjax.records.files.table import Table
from pisjax.records.options import BOOKED, DISCARD, EMERGENCY, EVENTS, RECEIVE, REQUEST, RETURN

NOT_COUNTED = "not counted"
"""The role of a column that is not read."""

_DATES_OF_A_REGISTER = {EVENTS[RECEIVE]: "receipt", EVENTS[REQUEST]: "demand", EXPIRES: "expiry"}
_UNITS_BY_EVENT = {
    RECEIVE: " received",
    REQUEST: " requested",
    RETURN: " returned",
    DISCARD: " discarded",
    EMERGENCY: " fetched urgently",
    BOOKED: " booked",
    None: "",
}


def describe(layout: Layout, table: Table) -> str:
    """How a table is read, as a sentence."""

    def headings(*columns: int | None) -> str:
        return in_prose(quote(table.header[column]) for column in columns if column is not None)

    parts = [
        f"the {_DATES_OF_A_REGISTER[event]} in {headings(column)}"
        for event, column in layout.register.dates.items()
    ]
    if not layout.register:
        parts.append(f"the date in {headings(*layout.dating.columns, layout.time)}")
    if layout.type is not None:
        parts.append(f"the type in {headings(layout.type, layout.rh)}")
    elif all(count.type is None for count in layout.counts):
        parts.append("one product")
    if not layout.says_event:
        parts.append(f"every unit {layout.stated_event}")
    elif layout.event is not None and not layout.register:
        parts.append(f"the event in {headings(layout.event)}")
    counted = headings(*(x.column for x in layout.counts if x.column not in layout.unread))
    parts.append(f"the units in {counted}" if counted else "one unit a row")
    if layout.register.is_of_bags:
        kind = "a register of bags"
    elif counted:
        kind = "counts"
    else:
        kind = "a log"
    return f"{table.name} is read as {kind}, with {in_prose(parts)}."


def column_roles(layout: Layout, table: Table) -> list[tuple[str, str]]:
    """Each column's heading, and what it is read as."""
    roles = dict.fromkeys(layout.dating.columns, "the date")
    for event, date in layout.register.dates.items():
        roles[date] = "the date of expiry" if event == EXPIRES else f"the date {event}"
    single = {
        "time": layout.time,
        "type": layout.type,
        "RhD": layout.rh,
        "event": layout.event,
        "status": layout.register.status,
    }
    roles |= {column: f"the {role}" for role, column in single.items() if column is not None}
    for count in layout.counts:
        if count.column is not None and count.column not in layout.unread:
            units = "units" + _UNITS_BY_EVENT.get(count.event, "")
            roles[count.column] = f"{units}, of {count.type}" if count.type else units
    roles |= {column.index: f"the {role}" for role, column in layout.beside.items() if column}
    return [(x, roles.get(index, NOT_COUNTED)) for index, x in enumerate(table.header) if x]
