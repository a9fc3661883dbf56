"""What a bank's auditors ask of a report: whose records it is of, and three usual figures."""

import os
from collections.abc import Iterator, Sequence

from pisjax._support.messages import in_prose
from pisjax._support.text import amount, percent
from pisjax.model.components import in_words
from pisjax.model.type_names import type_key
from pisjax.records.streams import Records, day_name
from pisjax.reporting.sections import Card


def product_of(records: Records) -> str:
    """The component that the records are of, or else their one product's name, if they have any."""
    if records.components:
        return in_prose(map(in_words, records.components))
    return records.names[0] if len(records.names) == 1 else ""


def about(records: Records) -> str:
    """A sentence that names the product, its types, its files and their period."""
    product = product_of(records) or "one unnamed product"
    if len(records.names) > 1:
        product = f"{product_of(records) or 'the types'} {in_prose(records.names)}"
    first, last = (
        day_name(records.start.toordinal() + day, records.is_numbered)
        for day in (0, records.days - 1)
    )
    files = in_prose(map(os.path.basename, records.rows))
    return f"For {product}, by the records in {files} from {first} to {last}."


def place_of_o_negative(types: Sequence[str]) -> int | None:
    """The place of O- among several types."""
    keys = list(map(type_key, types))
    return keys.index(type_key("O-")) if len(keys) > 1 and type_key("O-") in keys else None


def audit_cards(wastage: float, days_of_stock: float, to_others: float | None) -> Iterator[Card]:
    """The expiries over the issues, the stock over a day's demand, and O- for other groups."""
    yield "Wastage", percent(wastage, 2), "expired, as a share of the units issued"
    yield "Days of stock", amount(days_of_stock, 2), "of demand on the shelf"
    if to_others is not None:
        yield "O- to others", percent(to_others, 2), "of the O- issued went to other groups"
