"""A fit as tables, and as sentences on the records behind a plan."""

from collections.abc import Iterator, Sequence

from pisjax.fields import DEMANDS, RATES, SIZES, SUPPLIES
from pisjax.fitting import columns
from pisjax.fitting.results import Fit, has_b, types_of
from pisjax.reporting import tables
from pisjax.reporting.tables import Part, Row, Table
from pisjax.reporting.words import Words, given, interval_heading, result
from pisjax.wording import counted, percent


def words_of(fit: Fit, time: str = "day") -> Words:
    return Words(time, (*types_of(fit), "B")[:2], has_b(fit))


def _line(fit: Fit, words: Words, name: str, digits: int) -> list[str]:
    if (estimate := getattr(fit, name)) is None:
        return [words.label(name), "-", "not recorded"]
    value, low, high = (
        result(name, x, digits) for x in (estimate.value, estimate.low, estimate.high)
    )
    return [words.label(name), value, f"{low} to {high}"]


def estimates(fit: Fit, words: Words, with_supply: bool = True) -> Iterator[Part]:
    """The period, the rates and the sizes."""
    row, interval = fit.as_dict(), interval_heading(fit.confidence)
    yield f"{counted(fit.days, 'day')} of records, from {row['fit_start']} to {row['fit_end']}."
    rates = [_line(fit, words, name, 4) for name in words.shown(RATES if with_supply else DEMANDS)]
    yield Table(["", "Units a day", interval], [rates])
    if sizes := [_line(fit, words, name, 3) for name in SIZES.values() if getattr(fit, name)]:
        yield Table(["", "Size", interval], [sizes])


def overview(each: Sequence[Fit]) -> Iterator[Part]:
    """A line a fit."""
    words, rows = words_of(each[0]), [fit.as_dict() for fit in each]
    sizes = [name for name in SIZES.values() if any(name in row for row in rows)]
    cells = tables.result_columns(RATES, words) | tables.input_columns(sizes, words)
    for name in ("loss", "outdating") if any(fit.loss for fit in each) else ():
        cells[words.heading(name)] = lambda row, name=name: percent(row.get(f"fit_{name}"), 3)  # type: ignore[misc]
    yield f"Records from {rows[0]['fit_start']} to {rows[0]['fit_end']}."
    yield tables.listing([fit.group for fit in each], rows, cells)
    yield "Rates are in units a day. For their intervals, use --format csv or json."


def one_fit(fit: Fit) -> Iterator[Part]:
    words, interval = words_of(fit), interval_heading(fit.confidence)
    yield from estimates(fit, words)
    if fit.loss is not None:
        lines = [_line(fit, words, name, 3) for name in ("loss", "outdating")]
        if fit.replay is not None:
            lines[0].append(percent(fit.replay.loss, 3))
            lines[1].append(percent(fit.replay.outdating, 3))
        yield Table(["", "Model", interval, "Replayed"][: len(lines[0])], [lines])
        if replay := fit.replay:
            yield (
                f"Replayed through the shelves, the records lose {replay.lost:,} of "
                f"{counted(replay.requested, 'unit')} requested in their last "
                f"{counted(replay.days, 'day')}, and outdate {replay.outdated:,} of "
                f"{replay.received:,} received. That is one stretch of luck, from "
                "shelves that began empty and may still be filling. The model gives the long run."
            )
    yield "Read the warnings before you use these figures." if fit.findings else columns.NO_FINDINGS


def records_behind(fitted: Row, words: Words) -> Iterator[str]:
    """From a fit's row, which a user may have edited, so that any entry may be missing."""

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
    if has("supply_a", "supply_b", "fit_loss", "fit_loss_low", "fit_loss_high", "fit_outdating"):
        a, b = (given(fitted[name]) for name in SUPPLIES)
        supply = f"{a} of {words.types[0]} and {b} of {words.types[1]}" if words.has_b else a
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
