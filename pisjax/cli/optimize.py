"""`pisjax optimize`."""

import functools
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import click
import jax
import numpy as np
from rich.console import RenderableType
from rich.table import Table

import pisjax as pj
from pisjax.cli import planning, runtime, tables
from pisjax.cli.options import MethodChoice, describe_method, method_options
from pisjax.cli.output import Output, Row, output_options
from pisjax.cli.planning import LIMIT_WORDS, PLAN_FIELDS, Values
from pisjax.cli.report import Planned, check_report, report_option, write_report
from pisjax.cli.scenarios import Batch, Source, scenario_options
from pisjax.cli.solve import trusted_digits
from pisjax.files import Scenario, for_terminal
from pisjax.methods.exact import PaddedExact
from pisjax.planning.compiled import stored
from pisjax.planning.goals import SUPPLIES, TARGETS
from pisjax.planning.search import has_few_states
from pisjax.progress import progress_bar

_NOTABLE_MISS = 0.01  # of a target
# Up to this order, a padded `Exact` gives the same values from the error estimate's own kernel.
_SHARED_ORDER, _SHARED_SIZE = 14, 20


class Answer(NamedTuple):
    """One scenario's plan, the method that made it, and its performance's estimated error."""

    plan: pj.Plan
    method: pj.Method
    error: pj.Performance


@click.command("optimize")
@scenario_options(PLAN_FIELDS)
@method_options()
@report_option
@output_options
def command(source: Source, method: MethodChoice, report: str | None, output: Output) -> None:
    """Find the cheapest supply rates that meet targets for loss, outdating and age.

    Give one scenario as flags, or many in FILE: CSV, xlsx or JSON, with a row a scenario and
    columns named like the flags. Other columns are carried through, and flags fill in missing
    ones. If targets cannot be met, the plan that comes nearest is shown and the exit status is 1.

    \b
    Examples:
      pisjax optimize --demand-a 25 --demand-b 2 --shelf-life 42 --cost-a 1.3 --max-loss 0.01%
      pisjax optimize sites.csv --max-loss 0.1% --max-outdating 5% --output plans.csv
      pisjax optimize rates.csv --cost-a 1.3 --max-loss 0.1% --confidence 95%
    """
    if report is not None:
        check_report(report, output, source.file)
    batch = source.read(output, planning.check)
    if "confidence" not in batch.fields and any("stderr" in name for name in source.flags):
        runtime.warn("the standard errors have no effect without --confidence.")
    answers = _answer_all(batch.scenarios, method)
    entries = [[_results(a, s, batch)] for a, s in zip(answers, batch.scenarios, strict=True)]
    rows = [row for (row,) in planning.with_inputs(batch, entries)]
    for index, (answer, scenario) in enumerate(zip(answers, batch.scenarios, strict=True)):
        if answer.plan.converged:
            _warn_of_misses(answer, scenario)
        else:
            batch.fail(index, answer.plan.explain())
    time = batch.time
    if report is not None:
        plans = [
            Planned(s, a.plan, a.method, functools.partial(_one, s, a.plan, row, time))
            for s, a, row in zip(batch.scenarios, answers, rows, strict=True)
        ]
        write_report(report, batch, plans, _many(batch, rows, time), time)
    if len(rows) == 1:
        batch.finish(output, rows, lambda: _one(batch.scenarios[0], answers[0].plan, rows[0], time))
    else:
        batch.finish(output, rows, lambda: _many(batch, rows, time))


def _answer_all(scenarios: Sequence[Scenario], choice: MethodChoice) -> list[Answer]:
    answers: dict[int, Answer] = {}
    size = 512 if has_few_states(choice.fixed()) else 16
    with progress_bar("Planning", len(scenarios), None) as advance:
        for indices, columns in planning.alike(scenarios, size):
            plans, method, errors = _answer(columns, choice)
            for position, index in enumerate(indices):
                plan, error = jax.tree.map(lambda x, i=position: x[i], (plans, errors))
                answers[index] = Answer(plan, method, error)
            advance(len(indices))
    return [answers[index] for index in range(len(scenarios))]


def _answer(columns: Values, choice: MethodChoice) -> Answer:
    """Plan with the method as given, and again at a higher order if that falls short."""

    def attempt(method: pj.Method) -> Answer:
        given = planning.arguments(columns)
        with ThreadPoolExecutor(1) as pool:
            # A rehearsal, so that a second core compiles the error estimate during the search.
            pool.submit(_errors, given["system"], method)
            plans = planning.on_host(pj.optimize(**given, method=method))
        return Answer(plans, method, planning.on_host(_errors(plans.system, method)))

    answer = attempt(choice.fixed())
    if not isinstance(answer.method, pj.Exact) or choice.order is not None:
        return answer
    rtol = choice.tolerance or 1e-4
    limits = [columns[f"max_{name}"].min() for name in TARGETS if f"max_{name}" in columns]
    atol = rtol * min([1e-4, *limits])
    pairs = zip(*map(jax.tree.leaves, (answer.error, answer.plan.performance)), strict=True)
    if any((error > atol + rtol * value).any() for error, value in pairs):
        better = pj.choose_order(answer.plan.system, rtol=rtol, atol=atol)
        if better.order > answer.method.order:
            return attempt(better)
    return answer


def _errors(system: pj.System, method: pj.Method) -> pj.Performance:
    """`estimate_error` for a block, filled up to a size that other blocks have compiled."""
    (count,) = system.shape
    size = next(size for size in (2, 16, 512) if size >= count)
    filled = jax.tree.map(
        lambda x: np.pad(np.broadcast_to(x, count), (0, size - count), mode="edge"), system
    )
    if isinstance(method, pj.Exact) and method.order <= _SHARED_ORDER:
        method = PaddedExact(jax.numpy.asarray(method.order), _SHARED_SIZE)

    def estimate(given: Any) -> dict[str, Any]:
        return pj.estimate_error(*given).as_dict()

    # M3A must see concrete rates. The structure of the argument tells the other methods apart.
    given = filled, method
    errors = None if isinstance(method, pj.M3A) else stored(estimate, "estimate_error", given)
    whole = pj.Performance(**(errors or estimate(given)))
    return jax.tree.map(lambda x: np.asarray(x)[:count], whole)


def _results(answer: Answer, scenario: Scenario, batch: Batch) -> dict[str, Any]:
    performance, error = answer.plan.performance, answer.error
    # A loss that is nothing beside its target need not be known well.
    floors = {name: scenario.values.get(f"max_{name}", 1e-4) for name in TARGETS}
    digits = [
        trusted_digits(max(getattr(performance, name), floor), getattr(error, name))
        for name, floor in floors.items()
    ]
    return {
        **planning.results(answer.plan, scenario.values, batch.fields),
        **describe_method(answer.method),
        "digits": int(min(digits)),
        "message": answer.plan.explain(),
    }


def _warn_of_misses(answer: Answer, scenario: Scenario) -> None:
    for name in TARGETS:
        limit = scenario.values.get(f"max_{name}", np.inf)
        error = getattr(answer.error, name)
        if getattr(answer.plan.performance, name) + error > (1 + _NOTABLE_MISS) * limit:
            remedy = "a higher --order" if isinstance(answer.method, pj.Exact) else "--method exact"
            runtime.warn(
                f"{scenario.place + ': ' if scenario.place else ''}this method's {name} is off by "
                f"about {error / limit:.0%} of the target, so the plan may miss it. Use {remedy}."
            )


def _one(scenario: Scenario, plan: pj.Plan, row: Row, time: str) -> Iterator[RenderableType]:
    title = "The cheapest plan" if plan.converged else "NOT A PLAN TO USE: the nearest found"
    carried = [for_terminal(f"{k}: {v}") for k, v in tables.shown(scenario).items()]
    unit = tables.LABELS["supply_a"].unit(time)
    lives = row["shelf_life"], row.get("shelf_life_b") or row["shelf_life"]
    lines = [
        ["Supply", *(planning.rate(row[name]) for name in SUPPLIES), unit],
        ["Demand", tables.given(row["demand_a"]), tables.given(row["demand_b"]), unit],
        ["Shelf life", *map(tables.given, lives), tables.LABELS["shelf_life"].unit(time)],
        ["Cost of a unit", tables.given(row["cost_a"]), tables.given(row["cost_b"]), ""],
    ]
    yield tables.table(["\n".join([*carried, title]), "A", "B", ""], [lines], left=(0, 3))
    yield f"Total cost: {planning.rate(row['cost'])} {planning.cost_unit(time)}.\n{row['message']}"
    if (limits := _limits(scenario.values, plan, time)).row_count:
        yield limits
    heading = "At the stated demand" if plan.confidence else "Result"
    yield tables.performance_table({heading: lambda n: tables.LABELS[n].show(row[n])}, time)
    yield f"{_method_note([row])} Trusted digits in loss, outdating and age: {row['digits']}."


def _limits(values: Values, plan: pj.Plan, time: str) -> Table:
    """Each target and bound that was given: how the plan stands to it, and what it costs."""
    lines = []
    for name in (*TARGETS, *(f"{kind}_{supply}" for supply in SUPPLIES for kind in ("min", "max"))):
        flag, binds = planning.flag_of(name, values), plan.binding.get(name, False)
        if flag not in values or (flag.startswith("fixed") and not binds):
            continue
        limit = values[flag]
        if name in TARGETS:
            label = tables.LABELS[name]
            words, reached = LIMIT_WORDS[name], label.show(getattr(plan.performance, name))
            shown = (
                tables.given(100 * limit) + "%" if label.kind == "share" else tables.given(limit)
            )
        else:
            words, shown = tables.LABELS[name[4:]].words, tables.given(limit)
            reached = planning.rate(getattr(plan.system, name[4:]))
        cells = [words, reached, f"{'at least' if name.startswith('min') else 'at most'} {shown}"]
        if plan.converged:
            if plan.confidence:
                cells.append(tables.percent(float(plan.confidence.get(name, np.nan)), 3))
            saving = plan.shadow_prices[name] * limit / 100
            cells.append(f"{tables.number(saving, 3)} {planning.cost_unit(time)}" if binds else "-")
        else:
            cells.append("yes" if binds else "no")
        lines.append(cells)
    last = ["Chance\nit holds"] * bool(plan.confidence) + ["1% looser\nsaves"]
    last = last if plan.converged else ["In the\nconflict"]
    return tables.table(["", "Plan", "Limit", *last], [lines], left=(0, 2))


def _method_note(rows: Sequence[Row]) -> str:
    if rows[0]["method"] != "exact":
        return f"Method: {rows[0]['method']}, an approximation."
    orders = sorted({row["order"] for row in rows})
    return f"Method: exact, at order {' or '.join(map(str, orders))}."


def _many(batch: Batch, rows: Sequence[Row], time: str) -> Iterator[RenderableType]:
    columns = tables.input_columns(["demand_a", "demand_b", "shelf_life"])
    columns |= planning.PLAN_COLUMNS
    yield tables.scenario_table(batch.scenarios, rows, columns)
    yield f"{tables.units_note(time)} {_method_note(rows)}"
