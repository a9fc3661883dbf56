"""`pisjax solve`."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import click
import jax
import numpy as np
from rich.console import RenderableType

import pisjax as pj
from pisjax.cli import tables
from pisjax.cli.options import METHODS, SYSTEM_FIELDS, MethodChoice, describe_method, method_options
from pisjax.cli.output import Output, Row, output_options
from pisjax.cli.scenarios import Batch, Source, scenario_options
from pisjax.model import PERFORMANCE_FIELDS
from pisjax.shelf import on_scv

_MAX_DIGITS = 10  # rounding is not part of every error estimate


@click.command("solve")
@scenario_options(SYSTEM_FIELDS)
@method_options()
@click.option("--compare", is_flag=True, help="Set all methods side by side.")
@output_options
def command(source: Source, method: MethodChoice, compare: bool, output: Output) -> None:
    """Work out the stock, loss and outdating that given rates lead to.

    Give one scenario as flags, or many in FILE: CSV, xlsx or JSON, with a row a scenario and
    columns named like the flags. Other columns are carried through, and flags fill in missing
    ones. Any unit of time will do in place of the day, if rates and shelf life share it.

    \b
    Examples:
      pisjax solve --supply-a 25.2 --demand-a 25 --supply-b 2 --demand-b 2 --shelf-life 42
      pisjax solve sites.csv --shelf-life 42 --output results.csv
    """
    if compare and method.name != "exact":
        raise click.UsageError("--compare shows every method, so leave out --method.")
    batch = source.read(output)
    system, count = _padded(batch.system()), len(batch.scenarios)
    methods = [method.tuned(system)]
    if compare:
        methods += [MethodChoice(name).fixed() for name in METHODS if name != "exact"]
    answers = list(zip(*(batch.rows(_results(system, m, count)) for m in methods), strict=True))
    for index, rows in enumerate(answers):
        for row in rows:
            if not np.isfinite([row[name] for name in PERFORMANCE_FIELDS]).all():
                batch.fail(index, f"the method {row['method']} gives no answer for these rates")

    view = _one if len(answers) == 1 else _many
    rows = tuple(row for rows in answers for row in rows)
    batch.finish(output, rows, lambda: view(batch, answers, batch.time))


def _padded(system: pj.System) -> pj.System:
    """With its last point repeated up to one of a few sizes, which the compilation cache holds."""
    (count,) = system.shape
    step = 1 if count == 1 else 8 if count <= 8 else 64
    system = system.replace(shelf_life_b=system.life_b)
    return jax.tree.map(lambda x: np.pad(x, (0, -count % step), mode="edge"), system)


def _results(system: pj.System, method: pj.Method, count: int) -> dict[str, Any]:
    """The columns of the answer, for the first `count` points."""
    values = {k: np.asarray(v) for k, v in pj.solve(system, method).as_dict().items()}
    errors = {k: np.asarray(v) for k, v in pj.estimate_error(system, method).as_dict().items()}
    with np.errstate(divide="ignore", invalid="ignore"):
        eta = np.where(values["rerouted"] > 0, values["rerouted"] / np.asarray(system.demand_a), 0)
    results = {
        **values,
        **describe_method(method),
        "digits": np.min([trusted_digits(values[name], errors[name]) for name in values], axis=0),
        "eta": eta,
        "on_scv": on_scv(system.supply_b, system.demand_b, system.life_b),
        **{f"{name}_error": error for name, error in errors.items()},
    }
    return {name: np.asarray(x)[:count] if np.ndim(x) else x for name, x in results.items()}


def trusted_digits(value: Any, error: Any) -> np.ndarray:
    """The largest d, from 0 to 10, for which the relative error is at most 10⁻ᵈ."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        digits = np.where(error == 0, np.inf, np.floor(np.log10(np.divide(np.abs(value), error))))
    return np.clip(np.nan_to_num(digits), 0, _MAX_DIGITS).astype(int)


def _digits(row: Row, name: str) -> int:
    return int(trusted_digits(row[name], row[f"{name}_error"]))


def _value(row: Row, name: str) -> str:
    return tables.LABELS[name].show(row[name], min(max(_digits(row, name), 4), 6))


def _method_note(row: Row) -> str:
    if row["method"] == "exact":
        return f"Method: exact, at order {row['order']}."
    return f"Method: {row['method']}, an approximation. --method exact gives the true values."


def _one(batch: Batch, answers: Sequence[Sequence[Row]], time: str) -> Iterator[RenderableType]:
    (rows,) = answers
    first = rows[0]
    yield tables.system_table(batch.scenarios[0], first, time)
    if len(rows) == 1:
        columns = {
            "Result": lambda name: _value(first, name),
            "Trusted digits": lambda name: str(_digits(first, name)),
        }
        yield tables.performance_table(columns, time, unit_after=1)
        yield _method_note(first)
        return

    def cell(row: Row, name: str) -> str:
        return tables.LABELS[name].show(row[name])

    def gap(row: Row) -> str:
        return f"{row['lost'] / first['lost'] - 1:+.2%}" if first["lost"] else "-"

    table = tables.performance_table({r["method"]: functools.partial(cell, r) for r in rows}, time)
    table.add_row()
    table.add_row("Error in demand lost", "", *map(gap, rows[1:]))
    table.add_row("Trusted digits, at least", *(str(row["digits"]) for row in rows))
    yield table
    yield (
        f"η = {tables.number(first['eta'])}: the demand that B passes to A, over A's own.\n"
        f"SCV = {tables.number(first['on_scv'])}: variance over squared mean of B's ON period, "
        "a spell in stock.\n"
        f"The exact method has order {first['order']}."
    )


def _many(batch: Batch, answers: Sequence[Sequence[Row]], time: str) -> Iterator[RenderableType]:
    columns = tables.input_columns(batch.fields)
    compare = len(answers[0]) > 1
    if compare:
        columns["η"] = lambda row: tables.number(row["eta"], 3)
        columns["ON\nSCV"] = lambda row: tables.number(row["on_scv"], 3)
        columns["Method"] = lambda row: row["method"]
    columns |= tables.result_columns(tables.HEADLINES)
    columns["Trusted\ndigits"] = lambda row: str(min(_digits(row, n) for n in tables.HEADLINES))
    scenarios = [s for s, rows in zip(batch.scenarios, answers, strict=True) for _ in rows]
    yield tables.scenario_table(scenarios, [row for rows in answers for row in rows], columns)
    yield tables.units_note(time) + ("" if compare else " " + _method_note(answers[0][0]))
