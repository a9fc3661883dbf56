"""A fit as tables, and as sentences on the records behind a plan."""

from collections.abc import Iterator, Sequence
from typing import Any

from pisjax._support.text import counted, number, percent
from pisjax.model.by_type import types_in
from pisjax.model.fields import DEMANDS, RATES, SIZES
from pisjax.model.substitutes import arrows
from pisjax.planning.status import APPROXIMATE
from pisjax.records.fitting import columns
from pisjax.records.fitting.results import Fit, NetworkFit, types_of
from pisjax.reporting import tables
from pisjax.reporting.cells import format_input, format_result
from pisjax.reporting.labels import Labels
from pisjax.reporting.tables import Block, Row, TextTable, interval_heading


def labels_of(fit: Fit | NetworkFit, time_unit: str = "day") -> Labels:
    """The labels for a fit's types."""
    return Labels(types_of(fit), time_unit)


def _line(fit: Fit | NetworkFit, labels: Labels, name: str, digits: int) -> list[str]:
    if (estimate := getattr(fit, name)) is None:
        return [labels.label(name), "-", "not recorded"]
    value, low, high = (
        format_result(name, x, digits) for x in (estimate.value, estimate.low, estimate.high)
    )
    return [labels.label(name), value, f"{low} to {high}"]


def estimate_tables(fit: Any, labels: Labels, with_supply: bool = True) -> Iterator[Block]:
    """The period, the rates and the sizes."""
    row, interval = fit.as_dict(), interval_heading(fit.confidence)
    yield f"{counted(fit.days, 'day')} of records, from {row['fit_start']} to {row['fit_end']}."
    if "types" in row:
        shown = {k: x for k, x in tables.INPUT_ENTRIES.items() if with_supply or k != "Supply"}
        shown["Std. error\nof demand"] = tables.Entry("demand_stderr", lambda x: number(x, 2))
        yield tables.type_table(row, shown, tables.title_of(fit.group, "Type"))
        return
    rates = [
        _line(fit, labels, name, 4) for name in labels.for_types(RATES if with_supply else DEMANDS)
    ]
    yield TextTable(["", "Units a day", interval], [rates])
    if sizes := [_line(fit, labels, name, 3) for name in SIZES.values() if getattr(fit, name)]:
        yield TextTable(["", "Size", interval], [sizes])


def fit_tables(fits: Sequence[Any]) -> Iterator[Block]:
    """Each fit in full, or for the sites of two types, a table with a line for each."""
    if not fits[0].group or types_in(fits[0]):
        for fit in fits:
            yield from estimate_tables(fit, labels_of(fit))
            yield from _loss_tables(fit, labels_of(fit))
        return
    labels, rows = labels_of(fits[0]), [fit.as_dict() for fit in fits]
    sizes = [name for name in SIZES.values() if any(name in row for row in rows)]
    cells = tables.result_columns(rows, RATES, labels) | tables.input_columns(rows, sizes, labels)
    for name in ("loss", "outdating") if any(fit.loss for fit in fits) else ():
        cells[labels.heading(name)] = [percent(row.get(f"fit_{name}"), 3) for row in rows]
    yield f"Records from {rows[0]['fit_start']} to {rows[0]['fit_end']}."
    yield tables.listing(cells, [fit.group for fit in fits])
    yield "Rates are in units a day. For their intervals, use --format csv or json."


def _loss_tables(fit: Fit | NetworkFit, labels: Labels) -> Iterator[Block]:
    """The loss and outdating of the model, beside those of the replay."""
    interval = interval_heading(fit.confidence)
    if fit.loss is not None:
        lines = [_line(fit, labels, name, 3) for name in ("loss", "outdating")]
        if fit.replay is not None:
            lines[0].append(percent(fit.replay.loss, 3))
            lines[1].append(percent(fit.replay.outdating, 3))
        yield TextTable(["", "Model", interval, "Replayed"][: len(lines[0])], [lines])
        if replay := fit.replay:
            yield (
                f"Replayed through the shelves, the records lose {replay.lost:,} of "
                f"{counted(replay.requested, 'unit')} requested in their last "
                f"{counted(replay.days, 'day')}, and outdate {replay.outdated:,} of "
                f"{replay.received:,} received. That is one stretch of luck, from "
                "shelves that began empty and may still be filling. The model gives the long run."
            )
        if types_in(fit) and len(arrows(fit.records.substitutes)) > 1:  # type: ignore[union-attr]
            yield APPROXIMATE
    yield "Read the warnings before you use these figures." if fit.findings else columns.NO_FINDINGS


def describe_records(fitted: Row, labels: Labels) -> Iterator[str]:
    """Sentences on the records behind a fit's row. A user may have removed any of its entries."""

    def has(*names: str) -> bool:
        return all(isinstance(fitted.get(name), float) for name in names)

    def share(name: str) -> str:
        return percent(fitted[name], 3)

    if not (fitted.get("fit_start") and fitted.get("fit_end")):
        return
    yield (
        f"The rates were fitted to records from {fitted['fit_start']} to {fitted['fit_end']}. "
        f"{fitted.get('fit_notes', '')}"
    )
    if columns.WARNINGS in fitted:
        yield fitted[columns.WARNINGS] or columns.NO_FINDINGS
    supplies = labels.by_type("supply")
    if has(*supplies, "fit_loss", "fit_loss_low", "fit_loss_high", "fit_outdating"):
        supply = labels.with_types([format_input(name, fitted[name]) for name in supplies], "of")
        yield (
            f"In those records the supply was {supply} a day. At that supply the model loses "
            f"{share('fit_loss')} of demand (its interval is {share('fit_loss_low')} to "
            f"{share('fit_loss_high')}), and {share('fit_outdating')} of supply expires."
        )
    if has("fit_replayed_loss", "fit_replayed_outdating"):
        yield (
            f"Replayed through the shelves, the records lose {share('fit_replayed_loss')} of "
            f"demand, and {share('fit_replayed_outdating')} of supply expires."
        )
