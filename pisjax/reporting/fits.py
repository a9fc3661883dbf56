"""A fit as tables, and as sentences on the records behind a plan."""

from collections.abc import Iterator, Sequence

from pisjax._support.text import counted, number, percent
from pisjax.model.fields import DEMANDS, RATES, SIZES
from pisjax.model.substitutes import arrows
from pisjax.planning.status import APPROXIMATE
from pisjax.records.fitting import columns
from pisjax.records.fitting.results import Fit, NetworkFit
from pisjax.reporting import tables
from pisjax.reporting.cells import format_input, format_result
from pisjax.reporting.labels import Labels
from pisjax.reporting.tables import Block, Cells, Row, TextTable, interval_heading
from pisjax.reporting.worst import after_the_loss, worst_column


def labels_of(fit: Fit | NetworkFit, time_unit: str = "day") -> Labels:
    """The labels for a fit's types."""
    return Labels(fit.by_type.names, time_unit)


def _line(fit: Fit | NetworkFit, labels: Labels, name: str, digits: int) -> list[str]:
    """The cells for one of a fit's estimates: its label, its value and its interval."""
    if (estimate := getattr(fit, name)) is None:
        return [labels.label(name), "-", "not recorded"]
    value, low, high = (
        format_result(name, x, digits) for x in (estimate.value, estimate.low, estimate.high)
    )
    return [labels.label(name), value, f"{low} to {high}"]


def estimate_tables(
    fit: Fit | NetworkFit, labels: Labels, with_supply: bool = True
) -> Iterator[Block]:
    """The period, the rates and the sizes."""
    row, interval = fit.as_dict(), interval_heading(fit.confidence)
    yield f"{counted(fit.days, 'day')} of records, from {row['fit_start']} to {row['fit_end']}."
    if isinstance(fit, NetworkFit):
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


def fit_tables(fits: Sequence[Fit | NetworkFit]) -> Iterator[Block]:
    """Each fit in full, or for the sites of two types, a table with a line for each."""
    if fits[0].group and isinstance(fits[0], Fit):
        yield from _site_tables(fits)
        return
    for fit in fits:
        yield from estimate_tables(fit, labels_of(fit))
        yield from _loss_tables(fit, labels_of(fit))
        if fit.findings:
            yield "Read the warnings before you use these figures."
        else:
            yield columns.NO_FINDINGS


def _site_tables(fits: Sequence[Fit | NetworkFit]) -> Iterator[Block]:
    """A table with a line for each site's fit of two types."""
    labels, rows = labels_of(fits[0]), [fit.as_dict() for fit in fits]
    sizes = [name for name in SIZES.values() if any(name in row for row in rows)]
    cells = tables.result_columns(rows, RATES, labels) | tables.input_columns(rows, sizes, labels)
    if any(fit.loss for fit in fits):
        for name in ("loss", "outdating"):
            cells[labels.heading(name)] = [percent(row.get(f"fit_{name}"), 3) for row in rows]
        cells = after_the_loss(cells, _worst_types(fits, labels), labels)
    yield f"Records from {rows[0]['fit_start']} to {rows[0]['fit_end']}."
    yield tables.listing(cells, [fit.group for fit in fits])
    yield "Rates are in units a day. For their intervals, use --format csv or json."


def _worst_types(fits: Sequence[Fit | NetworkFit], labels: Labels) -> Cells:
    """A column with the type that loses the most in each fit's model, if there are several."""
    return worst_column([fit.by_type.loss or [None] for fit in fits], labels)


def _loss_tables(fit: Fit | NetworkFit, labels: Labels) -> Iterator[Block]:
    """The loss and outdating of the model, beside those of the replay."""
    if fit.loss is None:
        return
    headings = ["", "Model", interval_heading(fit.confidence)]
    loss, outdating = _line(fit, labels, "loss", 3), _line(fit, labels, "outdating", 3)
    if worst := _worst_types([fit], labels):
        (cells,) = worst.values()
        headings.append("Worst type")
        loss += cells
        outdating.append("")
    if replay := fit.replay:
        headings.append("Replayed")
        loss.append(percent(replay.loss, 3))
        outdating.append(percent(replay.outdating, 3))
    yield TextTable(headings, [[loss, outdating]])
    if replay:
        yield (
            f"Replayed through the shelves, the records lose {replay.lost:,} of "
            f"{counted(replay.requested, 'unit')} requested in their last "
            f"{counted(replay.days, 'day')}, and outdate {replay.outdated:,} of "
            f"{replay.received:,} received. That is one stretch of luck, from "
            "shelves that began empty and may still be filling. The model gives the long run."
        )
    if len(arrows(fit.by_type.substitutes)) > 1:
        yield APPROXIMATE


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
