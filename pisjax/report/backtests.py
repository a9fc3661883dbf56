"""A plan from records as tables."""

from collections.abc import Iterator, Sequence

from pisjax import fields
from pisjax.fitting.backtested import BacktestedPlan
from pisjax.model import values_of
from pisjax.report import fits, tables
from pisjax.report.plans import measures, supply_columns
from pisjax.report.tables import Part, Table
from pisjax.report.words import Words, counted, interval_heading, planned, result, setting


def one_plan(found: BacktestedPlan, words: Words) -> Iterator[Part]:
    """The supply beside the model's own, and what each does with the recorded demand."""
    title = "NOT A PLAN TO USE" if found.holds is False else "The plan"
    plans = {title: found.plan} | (
        {"The model\nalone": found.model_plan} if found.is_tightened else {}
    )
    lines = [
        [
            words.label(name),
            *(planned(getattr(x.system, name)) for x in plans.values()),
            words.unit(name),
        ]
        for name in words.shown(fields.SUPPLIES)
    ]
    lines.append(["Cost", *(planned(x.cost) for x in plans.values()), words.each])
    label = "\n".join(tables.label_lines(found.fit.group))
    yield Table([label, *plans, ""], [lines], left=(0, len(plans) + 1))
    yield found.explain()
    yield _measures(found, words)
    if test := found.backtest:
        yield (
            f"The backtest runs the {counted(len(test.days), 'day')} of recorded demand, in their "
            f"own order, against {test.draws:,} draws of a supply that comes at random. An even "
            "daily order is the same supply, delivered as each day begins."
        )


def _measures(found: BacktestedPlan, words: Words) -> Table:
    test, limits = found.backtest, found.targets.as_dict()
    targets = [own for own in fields.TARGETS if own.keyword in measures(values_of(found.targets))]
    columns = {"Target": [setting(own.name, limits.get(own.keyword)) for own in targets]}

    def cells(performance: object) -> list[str]:
        return [result(own.keyword, getattr(performance, own.keyword), 3) for own in targets]

    if test is not None:
        ends = zip(cells(test.low), cells(test.high), strict=True)
        columns["Backtest"] = cells(test.mean)
        columns[interval_heading(test.confidence)] = [f"{low} to {high}" for low, high in ends]
        columns["Even daily\norder"] = cells(test.even)
    columns["In the\nmodel"] = cells(found.plan.performance)
    labels = [
        words.label(own.keyword) + f", in {words.times}" * (own.unit == "time") for own in targets
    ]
    return Table(["", *columns], [list(zip(labels, *columns.values(), strict=True))])


def whole(found: BacktestedPlan) -> Iterator[Part]:
    """With the demand that it was made for."""
    words = fits.words_of(found.fit)
    yield from fits.estimates(found.fit, words, with_supply=False)
    yield from one_plan(found, words)


def overview(each: Sequence[BacktestedPlan]) -> Iterator[Part]:
    """A line a plan."""
    words = fits.words_of(each[0].fit)
    columns = tables.input_columns(fields.DEMANDS, words) | supply_columns(words)
    columns["Cost by the\nmodel alone"] = lambda row: planned(row["model_cost"])
    for name in measures(values_of(each[0].targets)):
        columns[words.heading(name)] = lambda row, name=name: result(
            name, row[f"backtest_{name}"], 3
        )  # type: ignore[misc]
    columns["Holds"] = lambda row: {True: "yes", False: "NO", None: "untested"}[row["holds"]]
    yield tables.listing([x.fit.group for x in each], [x.as_row() for x in each], columns)
    yield f"The shares and ages are the backtest's. {tables.footnote(words)}"
