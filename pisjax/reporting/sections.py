"""The form in which the page takes one plan or rule: finished text, tables and pictures."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pisjax._support.text import one_line
from pisjax.reporting.labels import Labels
from pisjax.reporting.plots.axes import shortened
from pisjax.reporting.tables import Block

_NAME_WIDTH = 24  # letters, in a picture

Item = Block | Sequence[str] | Mapping[str, Block]
"""A paragraph, a table, a picture, pictures side by side, or tables folded under their titles."""

Part = tuple[str, Sequence[Item]]
"""A heading, and what stands under it."""

Card = tuple[str, str, str]
"""A headline figure: its name, its value and its unit."""


class Section(NamedTuple):
    """What the page shows of one plan or rule.

    Attributes:
        name, source: What tells it from the others, and where its inputs came from.
        labels: The names of its types and of its unit of time.
        cards: The headline figures. A plan or a rule that is not usable has none.
        warnings: The text of each reason not to trust it.
        parts: The body of the section.
        assumptions: The text of each thing that it takes for granted.
        product, about: Where it comes from records: their product, and a sentence that names them.
    """

    name: str
    source: str
    labels: Labels
    cards: Sequence[Card]
    warnings: Sequence[str]
    parts: Sequence[Part]
    assumptions: Sequence[str]
    product: str = ""
    about: str = ""


def short_names(labels: Labels) -> list[str]:
    """The types' names for a picture, where they must fit and still differ."""
    names = [shortened(one_line(name), _NAME_WIDTH) for name in labels.types]
    return [f"{x} ({n})" if names.count(x) > 1 else x for n, x in enumerate(names, 1)]
