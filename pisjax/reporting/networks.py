"""A network's results as rows and as tables, each with a line a type."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from pisjax.backtesting.limits import label_of, limits_of, measure, type_of
from pisjax.backtesting.network_results import TestedPlan
from pisjax.errors import in_prose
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

_UNEVEN = 2  # times the target on all demand, above which one type's loss is pointed out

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
    yield result.explain()
    yield from supply_tables(result, labels)
    yield from target_tables(result, labels)
    yield from outcome_tables(result, labels)


def supply_tables(result: TestedPlan, labels: Labels) -> Iterator[Block]:
    """What to supply of each type, and what it costs."""
    row, is_usable = result.as_row(), result.holds is not False
    shown: dict[str, Any] = {"Substitutes": _INPUTS["Substitutes"]}
    shown[f"Demand\n{labels.per_time}"] = _RATES["Demand"]
    shown[f"Supply\n{labels.per_time}"] = "supply", format_supply
    shown["Supply a week,\nrounded up"] = "weekly_supply" if is_usable else "", "{:,}".format
    if result.is_tightened:
        shown["The model\nalone"] = "model_supply", format_supply
    costs = {each["cost"] for each in row["types"]}
    if len(costs) > 1:
        shown["Cost of\na unit"] = "cost", "{:g}".format
    group = result.fit.group if result.fit else {}
    yield _by_type(row, shown, title_of(group, "Type" if is_usable else "NOT A PLAN\nTO USE"))
    price = f", where a unit of any type costs {min(costs):g}" * (len(costs) == 1)
    yield f"Total cost: {format_supply(row['cost'])} {labels.per_time}{price}."
    if is_usable and (oddities := " ".join(_oddities(row, labels))):
        yield oddities


def _oddities(row: Row, labels: Labels) -> Iterator[str]:
    """What a planner would not expect of a cheapest plan, and the totals do not show."""

    def advice(text: str) -> list[str]:
        return [] if labels.is_plain else [text]

    asked_for = [each for each in row["types"] if each["demand"]]
    if unstocked := [each["type"] for each in asked_for if not each["supply"]]:
        yield f"The plan stocks no {in_prose(unstocked, 'or')}, despite the demand."
        yield from advice("To keep some, set --min-supply.")
    if "max_loss" not in row or not asked_for:
        return
    worst = max(asked_for, key=lambda each: each["simulated_loss"])
    if worst["simulated_loss"] > _UNEVEN * row["max_loss"] and not worst.get("max_type_loss"):
        yield (
            f"The loss target is for all types together, and {worst['type']} fares worst: "
            f"{percent(worst['simulated_loss'], 3)} of its demand is lost in simulation."
        )
        yield from advice("To limit that, set --max-type-loss.")


def outcome_tables(result: TestedPlan, labels: Labels) -> Iterator[Block]:
    """How each type fares in each test."""
    row = result.as_row()
    for title, prefix in (("Backtest", "backtest_"), ("Simulated", "simulated_")):
        if prefix + "loss" in row:
            # A shelf that gets nothing has no age at issue, which the rows give as 0.
            types = [x if x["supply"] else x | {prefix + "age": math.nan} for x in row["types"]]
            yield _by_type({**row, "types": types}, _results(prefix), title)
    yield labels.units_note if labels.is_plain else labels.footnote


def _cell(name: str, kind: str, found: NetworkPerformance, limit: float = math.inf) -> str:
    value = measure(found, name)
    return mark_miss(format_result(kind, value, 3), value > (1 + 1e-5) * limit)


def target_tables(result: TestedPlan, labels: Labels) -> Iterator[Block]:
    """Each target beside the model's figure and the tests', if there is a target."""
    row = result.as_row()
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
        index = type_of(name)
        price = (
            row[f"price_max_{name}"]
            if index is None
            else row["types"][index]["price_max_type_loss"]
        )
        saving = price * limit / 100
        lines.append([*line, amount(saving, 3) if saving > 0 else "-"])
    if lines:
        yield TextTable([*headings, f"1% looser\nsaves {labels.per_time}"], [lines])
