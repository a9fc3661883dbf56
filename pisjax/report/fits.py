"""A fit as tables, and as sentences on the records behind a plan."""

from collections.abc import Iterator

from pisjax.fields import RATES
from pisjax.fitting import columns
from pisjax.fitting.results import Fit, type_names
from pisjax.report.tables import Part, Row, Table
from pisjax.report.words import Words, counted, given, percent, result


def one_fit(fit: Fit) -> Iterator[Part]:
    words, interval = (
        Words(types=type_names(fit.type_a, fit.type_b)),
        f"{100 * fit.confidence:g}% interval",
    )
    yield f"{counted(fit.days, 'day')} of records, from {fit.start} to {fit.end}."

    def line(name: str, digits: int) -> list[str]:
        estimate = getattr(fit, name)
        value, low, high = (
            result(name, x, digits) for x in (estimate.value, estimate.low, estimate.high)
        )
        return [words.label(name), value, f"{low} to {high}"]

    yield Table(["", "Units a day", interval], [[line(name, 4) for name in RATES]])
    if fit.loss is not None:
        lines = [line("loss", 3), line("outdating", 3)]
        if fit.replay is not None:
            lines[0].append(percent(fit.replay.loss, 3))
            lines[1].append(percent(fit.replay.outdating, 3))
        yield Table(["", "Model", interval, "Replayed"][: len(lines[0])], [lines])
        if replay := fit.replay:
            yield (
                f"Replayed through the two shelves, the last {replay.days:,g} days lose "
                f"{replay.lost:,} of {replay.requested:,} units requested, and {replay.outdated:,} "
                f"of {replay.received:,} received expire. That is one stretch of luck, from "
                "shelves that began empty and may still be filling. The model gives the long run."
            )
    if fit.findings:
        yield "The records are not the Poisson streams that the model assumes: see the warnings."
    else:
        yield columns.NO_FINDINGS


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
        a, b = words.types
        yield (
            f"In those records the supply was {given(fitted['supply_a'])} of {a} and "
            f"{given(fitted['supply_b'])} of {b} a day. At that supply the model loses "
            f"{share('fit_loss')} of demand (its interval is {share('fit_loss_low')} to "
            f"{share('fit_loss_high')}), and {share('fit_outdating')} of supply expires."
        )
    if has("fit_replayed_loss", "fit_replayed_outdating"):
        yield (
            f"Replayed through the two shelves, the records lose {share('fit_replayed_loss')} of "
            f"demand, and {share('fit_replayed_outdating')} of supply expires."
        )
