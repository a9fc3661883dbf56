"""Solved and simulated systems as tables."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from pisjax.fields import HEADLINES, filled_in
from pisjax.reporting import tables
from pisjax.reporting.formats import format_change, format_result
from pisjax.reporting.labels import Labels
from pisjax.reporting.tables import Block, Row, Tags, interval_heading
from pisjax.simulation.run import Simulation
from pisjax.solver.accuracy import trusted_digits
from pisjax.wording import counted, number


def _digits(row: Row, name: str) -> int:
    return int(trusted_digits(row[name], row[f"{name}_error"]))


def _method_note(row: Row) -> str:
    if row["method"] == "exact":
        return f"Method: exact, at order {row['order']}."
    return f"Method: {row['method']}, an approximation. --method exact gives the true values."


def _one_solution(rows: Sequence[Row], tags: Tags, labels: Labels) -> Iterator[Block]:
    """One system, with a row of `assess` for each method."""
    first = rows[0]
    yield tables.inputs_table(tables.title_of(tags), first, labels)

    def cell(row: Row, name: str) -> str:
        digits = min(max(_digits(row, name), 4), 6) if len(rows) == 1 else 4
        return format_result(name, row[name], digits)

    if len(rows) == 1:
        columns: dict[str, Any] = {"Result": partial(cell, first)}
        columns["Trusted digits"] = partial(_digits, first)
        yield tables.performance_table(columns, labels, unit_after=1)
        yield _method_note(first)
        return
    table = tables.performance_table({row["method"]: partial(cell, row) for row in rows}, labels)
    gaps = (format_change(row["lost"], first["lost"], 2) for row in rows[1:])
    verdicts = [
        ["Error in demand lost", "", *gaps, ""],
        ["Trusted digits, at least", *(str(row["digits"]) for row in rows), ""],
    ]
    yield dataclasses.replace(table, sections=[*table.sections, verdicts])
    yield filled_in(
        f"η = {number(first['eta'])}: the demand that {{b}} passes to {{a}}, over {{a}}'s own.\n"
        f"SCV = {number(first['on_scv'])}: variance over squared mean of {{b}}'s ON period, "
        f"a spell in stock.\nThe exact method has order {first['order']}.",
        *labels.types,
    )


def solution_tables(
    answers: Sequence[Sequence[Row]], tags: Sequence[Tags], inputs: Sequence[str], labels: Labels
) -> Iterator[Block]:
    """One solved system in full, or a line for each. A system has a row of `assess` a method."""
    if len(answers) == 1:
        yield from _one_solution(answers[0], tags[0], labels)
        return
    rows, methods = [row for rows in answers for row in rows], len(answers[0])
    columns = tables.input_columns(rows, inputs, labels)
    if methods > 1:
        columns["η"] = [number(row["eta"], 3) for row in rows]
        columns["ON\nSCV"] = [number(row["on_scv"], 3) for row in rows]
        columns["Method"] = [row["method"] for row in rows]
    columns |= tables.result_columns(rows, HEADLINES, labels)
    columns["Trusted\ndigits"] = [str(min(_digits(row, x) for x in HEADLINES)) for row in rows]
    yield tables.listing(columns, [line for line in tags for _ in range(methods)])
    yield labels.footnote + ("" if methods > 1 else " " + _method_note(rows[0]))


def simulation_columns(
    run: Simulation, horizon: float, seed: int, confidence: float
) -> dict[str, Any]:
    """A simulation's estimates, its settings, and each estimate's standard error and interval."""
    columns = run.mean.as_dict() | {"horizon": horizon, "warm_up": run.warm_up}
    columns |= {"replications": run.replications, "seed": seed, "confidence": confidence}
    ends = run.stderr, *run.interval(confidence)
    for suffix, performance in zip(("stderr", "low", "high"), ends, strict=True):
        columns |= {f"{name}_{suffix}": x for name, x in performance.as_dict().items()}
    return columns


def _estimate(row: Row, name: str, suffix: str = "") -> str:
    """An estimate or an end of its interval, down to the second digit of its standard error."""
    value, stderr = row[name + suffix], row[f"{name}_stderr"]
    digits = 2
    if 0 < value < math.inf and 0 < stderr < math.inf:
        digits += math.floor(math.log10(value)) - math.floor(math.log10(stderr))
    return format_result(name, value, min(max(digits, 1), 8))


def simulation_tables(
    rows: Sequence[Row], tags: Sequence[Tags], inputs: Sequence[str], labels: Labels
) -> Iterator[Block]:
    """One simulated system in full, or a line for each."""
    first = rows[0]
    level = interval_heading(first["confidence"])

    def interval(row: Row, name: str) -> str:
        return f"{_estimate(row, name, '_low')} to {_estimate(row, name, '_high')}"

    note = f"Measured {counted(first['horizon'], labels.time_unit, labels.time_units)} "
    note += f"over {counted(first['replications'], 'replication')}"
    if len(rows) == 1:
        cells = {
            "Estimate": lambda name: _estimate(first, name),
            "Std. error": lambda name: format_result(name, first[f"{name}_stderr"], 2),
            level: lambda name: interval(first, name),
        }
        yield tables.inputs_table(tables.title_of(tags[0]), first, labels)
        yield tables.performance_table(cells, labels)
        yield f"{note}, each after a warm-up of {number(first['warm_up'], 2)} {labels.time_units}."
        return
    main, *others = HEADLINES
    columns = tables.input_columns(rows, inputs, labels)
    columns |= tables.result_columns(rows, [main], labels)
    columns[level] = [interval(row, main) for row in rows]
    yield tables.listing(columns | tables.result_columns(rows, others, labels, digits=3), tags)
    yield f"{note}, for each scenario. {labels.footnote}"
