"""A network's results as rows and as tables, each with a line a type."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from pisjax.backtesting.limits import limits_of, measure, type_of
from pisjax.backtesting.network_results import TestedPlan, label_of
from pisjax.fitting import columns
from pisjax.fitting.network_results import NetworkFit
from pisjax.network import Network
from pisjax.network_performance import NetworkPerformance
from pisjax.planning.explanation import APPROXIMATE
from pisjax.planning.network_row import network_row, with_results
from pisjax.reporting import fits
from pisjax.reporting.formats import format_input, format_result, format_supply
from pisjax.reporting.labels import Labels
from pisjax.reporting.tables import Block, Row, TextTable, mark_miss, title_of
from pisjax.simulation.run import Simulation
from pisjax.solver.network import is_approximate
from pisjax.wording import amount, counted, number, percent

IN_DAYS = Labels(("",))

Column = tuple[str, Callable[[Any], str]]
"""The name of an entry of the rows, and how to write it."""


def _share(value: Any) -> str:
    return percent(value, 3)


def _units(value: Any) -> str:
    return amount(value, 4)


def _results(prefix: str = "") -> dict[str, Column]:
    return {
        "Demand\nlost": (prefix + "loss", _share),
        "Served with\nanother type": (prefix + "substitution", _share),
        "Supply\nexpired": (prefix + "outdating", _share),
        "Mean\nstock": (prefix + "stock", _units),
        "Age at\nissue": (prefix + "age", _units),
    }


_RATES = {"Demand": ("demand", _units), "Supply": ("supply", _units)}
_INPUTS = {
    "Substitutes": ("substitutes", str),
    **_RATES,
    "Shelf\nlife": ("shelf_life", "{:.4g}".format),
    "Delivery\nsize": ("delivery_size", "{:.3g}".format),
    "Request\nsize": ("request_size", "{:.3g}".format),
}


def _by_type(row: Row, shown: dict[str, Any], title: str = "Type") -> TextTable:
    """The columns that some type has, with a last line for the totals and the sums of rates."""
    types = row["types"]
    shown = {k: x for k, x in shown.items() if any(each.get(x[0]) is not None for each in types)}
    sums = {name for name, _ in shown.values() if name.endswith(("demand", "supply"))}
    whole = {k: x for k, x in row.items() if k != "cost"}
    whole |= {name: sum(each[name] or 0 for each in types) for name in sums}

    def line(label: str, values: Row) -> list[str]:
        return [label, *("" if values.get(k) is None else f(values[k]) for k, f in shown.values())]

    lines = [line(each["type"], each) for each in types]
    left = (0, 1) if "Substitutes" in shown else (0,)
    return TextTable([title, *shown], [lines, [line("All", whole)]], left)


def type_lines(row: Row, group: Row) -> list[Row]:
    """A row's types as lines of a CSV file, each of which says if its figures are approximate."""
    marks = {"approximate": row["approximate"]} if "approximate" in row else {}
    return [columns.led_by(group, each | marks) for each in row["types"]]


def with_carried(row: Row, carried: Sequence[Row]) -> Row:
    """With the other columns of the table that the network came from."""
    pairs = zip(row["types"], carried, strict=True)
    return {
        **row,
        "types": [each | {k: x for k, x in more.items() if k not in each} for each, more in pairs],
    }


def solution_row(network: Network, found: NetworkPerformance) -> dict[str, Any]:
    return with_results(network_row(network) | {"approximate": found.is_approximate}, found)


def solution_tables(row: Row, labels: Labels) -> Iterator[Block]:
    yield _by_type(row, _INPUTS)
    yield _by_type(row, _results())
    if row["approximate"]:
        yield f"{APPROXIMATE} Check them with pisjax simulate."
    yield labels.footnote


def simulation_row(
    network: Network, run: Simulation, seed: int, confidence: float
) -> dict[str, Any]:
    row = with_results(network_row(network), run.mean)
    row |= {"horizon": run.horizon, "warm_up": float(run.warm_up), "replications": run.replications}
    row |= {"seed": seed, "confidence": confidence}
    for end, found in zip(columns.ENDS, (run.stderr, *run.interval(confidence)), strict=True):
        row = with_results(row, found, "{}_" + end)
    return row


def simulation_tables(row: Row, labels: Labels) -> Iterator[Block]:
    yield _by_type(row, _INPUTS)
    yield _by_type(row, _results(), "Estimate")
    errors = {k: (f"{name}_stderr", write) for k, (name, write) in _results().items()}
    yield _by_type(row, errors, "Std. error")
    measured = counted(row["horizon"], labels.time_unit, labels.time_units)
    replications = counted(row["replications"], "replication")
    yield f"Measured {measured} over {replications}. {labels.footnote}"


def estimate_tables(fit: NetworkFit, with_supply: bool = True) -> Iterator[Block]:
    """The period, the rates and the sizes."""
    row = fit.as_dict()
    yield f"{counted(fit.days, 'day')} of records, from {row['fit_start']} to {row['fit_end']}."
    shown: dict[str, Any] = dict(_INPUTS)
    if not with_supply:
        del shown["Supply"]
    shown["Std. error\nof demand"] = "demand_stderr", lambda x: number(x, 2)
    yield _by_type(row, shown, title_of(fit.group, "Type"))


def fit_tables(fit: NetworkFit) -> Iterator[Block]:
    yield from estimate_tables(fit)
    yield from fits.loss_tables(fit, IN_DAYS)
    if fit.loss is not None and is_approximate(fit.system):
        yield APPROXIMATE


def plan_tables(result: TestedPlan, labels: Labels = IN_DAYS) -> Iterator[Block]:
    """The supply, each target in the model and in the tests, and how each type fares."""
    row, is_usable = result.as_row(), result.holds is not False
    yield result.explain()
    shown: dict[str, Any] = {"Substitutes": ("substitutes", str), "Demand": ("demand", _units)}
    shown["Supply\na week"] = "weekly_supply" if is_usable else "", "{:,}".format
    shown[f"Supply\n{labels.per_time}"] = "supply", format_supply
    if result.is_tightened:
        shown["The model\nalone"] = "model_supply", format_supply
    if len({each["cost"] for each in row["types"]}) > 1:
        shown["Cost of\na unit"] = "cost", "{:g}".format
    group = result.fit.group if result.fit else {}
    yield _by_type(row, shown, title_of(group, "Type" if is_usable else "NOT A PLAN\nTO USE"))
    yield f"Total cost: {format_supply(row['cost'])} {labels.per_time}."
    if limits_of(result.targets, result.plan.system):
        yield _targets_table(result, row, labels)
    if result.backtest:
        yield _by_type(row, _results("backtest_"), "Backtest")
    yield _by_type(row, _results("simulated_"), "Simulated")
    yield labels.units_note if labels.is_plain else labels.footnote


def _cell(name: str, kind: str, found: NetworkPerformance, limit: float = math.inf) -> str:
    value = measure(found, name)
    return mark_miss(format_result(kind, value, 3), value > (1 + 1e-5) * limit)


def _targets_table(result: TestedPlan, row: Row, labels: Labels) -> TextTable:
    plan, tests = result.plan, {"Backtest": result.backtest, "Simulated": result.simulation}
    headings = ["", "Target", "In the\nmodel"]
    headings += [
        f"{name}\n± {test.confidence:.0%} interval" for name, test in tests.items() if test
    ]
    lines = []
    for name, limit in limits_of(result.targets, plan.system).items():
        kind, label = name if type_of(name) is None else "loss", label_of(name, plan.system.types)
        cell = functools.partial(_cell, name, kind)
        line = [
            label[0].upper() + label[1:],
            format_input(kind, limit),
            cell(plan.performance, limit),
        ]
        for test in filter(None, tests.values()):
            margin = measure(test.high, name) - measure(test.mean, name)
            line.append(f"{cell(test.mean, limit)} ± {format_result(kind, margin, 2)}")
        saving = row.get(f"price_max_{name}", 0) * limit / 100
        lines.append([*line, amount(saving, 3) if saving > 0 else "-"])
    return TextTable([*headings, f"1% looser\nsaves {labels.per_time}"], [lines])
