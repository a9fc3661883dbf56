"""The type that loses the most of its demand, which a loss over all types can hide."""

from collections.abc import Sequence

from pisjax._support.text import percent
from pisjax.model.by_type import worst_of
from pisjax.planning.row import column_of
from pisjax.reporting.labels import Labels
from pisjax.reporting.tables import Cells, Row


def worst_column(losses: Sequence[Sequence[float | None]], labels: Labels) -> Cells:
    """A column with the worst type of each line, from each type's loss. One product has none."""
    is_alone = all(len(line) <= 2 and not any(line[1:]) for line in losses)  # as A with no B is
    if len(labels.types) < 2 or is_alone:
        return {}
    cells = []
    for line in losses:
        known = [loss or 0.0 for loss in line]
        worst = worst_of(known)
        cells.append(
            f"{labels.types[worst]} {percent(known[worst], 3)}" if known[worst] > 0 else "-"
        )
    return {"Worst\ntype": cells} if set(cells) != {"-"} else {}


def with_worst_type(columns: Cells, rows: Sequence[Row], labels: Labels) -> Cells:
    """These columns of results, with the rows' worst type after the loss."""
    worst = worst_column([column_of(row, "loss") for row in rows], labels)
    return after_the_loss(columns, worst, labels)


def after_the_loss(columns: Cells, more: Cells, labels: Labels) -> Cells:
    """The columns with `more` after that of the loss, if they have it."""
    merged: Cells = {}
    for heading, cells in columns.items():
        merged[heading] = cells
        if heading == labels.heading("loss"):
            merged |= more
    return merged


def loss_sentences(row: Row) -> list[str]:
    """For a network's row: its loss beside that of its worst type, if it has several."""
    losses = column_of(row, "loss")
    if len(losses) < 2 or not row["loss"] > 0:
        return []
    worst = row["types"][worst_of(losses)]
    return [
        f"Of all demand, {percent(row['loss'], 3)} is lost. {worst['type']} fares worst, with "
        f"{percent(worst['loss'], 3)} of its demand lost."
    ]
