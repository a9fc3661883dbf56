"""Solved, simulated and swept systems as tables."""

import dataclasses
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import jax
import numpy as np

from pisjax._support.messages import advice, in_prose
from pisjax._support.text import counted, number
from pisjax.model.by_type import types_in
from pisjax.model.fields import FIELDS, HEADLINES, SYSTEM, filled_in
from pisjax.model.network import Network
from pisjax.model.system import System
from pisjax.planning.plan import on_host
from pisjax.planning.row import column_of, system_row, with_results
from pisjax.planning.status import APPROXIMATE
from pisjax.planning.sweeps.grid import Grid
from pisjax.planning.sweeps.job import Job
from pisjax.reporting import tables
from pisjax.reporting.cells import format_change, format_result
from pisjax.reporting.labels import Labels
from pisjax.reporting.tables import Block, Row, Tags, interval_heading, listing
from pisjax.reporting.worst import after_the_loss, loss_sentences, with_worst_type, worst_column
from pisjax.solver.accuracy import trusted_digits
from pisjax.solver.simulation.run import Simulation

_ROUGH_LOSS = 1e-3  # of a type's demand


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
        columns: dict[str, Callable[[str], str | int]] = {"Result": partial(cell, first)}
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
    columns |= with_worst_type(tables.result_columns(rows, HEADLINES, labels), rows, labels)
    columns["Trusted\ndigits"] = [str(min(_digits(row, x) for x in HEADLINES)) for row in rows]
    yield tables.listing(columns, [line for line in tags for _ in range(methods)])
    yield labels.footnote if methods > 1 else labels.footnote + " " + _method_note(rows[0])


def approximation_note(row: Row) -> str:
    """That a network's figures are approximate, and which types lose too little to be trusted."""
    small = [x["type"] for x in row["types"] if 0 < x["loss"] < _ROUGH_LOSS]
    rough = (
        f" The loss of {in_prose(small)} is under {_ROUGH_LOSS:.1%}, where the figure is only an "
        "order of magnitude."
    )
    return APPROXIMATE + (rough if small else "") + advice("Check them with pisjax simulate.")


def network_tables(row: Row, labels: Labels) -> Iterator[Block]:
    """A solved network, or a network's plan."""
    yield tables.type_table(row, tables.INPUT_ENTRIES)
    yield tables.type_table(row, tables.result_entries())
    yield from loss_sentences(row)
    if row["approximate"]:
        yield approximation_note(row)
    yield labels.footnote


def simulation_rows(
    system: System | Network, run: Simulation, seed: int, confidence: float
) -> Iterator[Row]:
    """A row for each point: the estimates, the settings, and the standard errors and intervals."""
    found = on_host((run.mean, run.stderr, *run.interval(confidence), run.warm_up))
    for index in np.ndindex(system.shape):
        mean, *ends, warm_up = jax.tree.map(operator.itemgetter(index), found)
        row = with_results(system_row(system) if types_in(system) else {}, mean)
        row.pop("approximate", None)
        row |= {"horizon": run.horizon, "warm_up": float(warm_up), "replications": run.replications}
        row |= {"seed": seed, "confidence": confidence}
        for suffix, performance in zip(("stderr", "low", "high"), ends, strict=True):
            row = with_results(row, performance, "{}_" + suffix)
        yield row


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
    if "types" in first:
        yield tables.type_table(first, tables.INPUT_ENTRIES)
        yield tables.type_table(first, tables.result_entries(), "Estimate")
        yield tables.type_table(first, tables.result_entries("{}_stderr"), "Std. error")
        yield from loss_sentences(first)
        yield f"{note}. {labels.footnote}"
        return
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
    columns |= worst_column([column_of(row, "loss") for row in rows], labels)
    yield tables.listing(columns | tables.result_columns(rows, others, labels, digits=3), tags)
    yield f"{note}, for each scenario. {labels.footnote}"


def grid_tables(job: Job, grid: Grid, rows: Sequence[Row], labels: Labels) -> Iterator[Block]:
    """A line for each point: its axes, its main results or those asked for, and any fault."""
    columns = {}
    for name in grid.axes:
        heading = labels.heading(name) if name in FIELDS and FIELDS[name] in SYSTEM else name
        columns[heading] = [f"{row[name]:,.8g}" for row in rows]
    shown = job.headlines if job.fields == job.outputs else job.fields
    for name in itertools.chain(*map(job.column_names, shown)):
        # Near balance, the fifth digit of a supply matters.
        digits = 6 if name.startswith(("supply", "cost")) else 4
        if name in FIELDS:
            columns[labels.heading(name)] = [format_result(name, row[name], digits) for row in rows]
        else:
            columns[name] = [number(row[name], digits) for row in rows]
    if job.fields == job.outputs:
        names = job.column_names("type_loss") if job.types else ["loss_a", "loss_b"]
        named = dataclasses.replace(labels, types=job.types or labels.types)
        worst = worst_column([[row[name] for name in names] for row in rows], named)
        columns = after_the_loss(columns, worst, labels)
    for name in itertools.chain(*map(job.column_names, job.slopes())):
        columns[name.replace("_d_", " /\nd_", 1)] = [number(row[name]) for row in rows]
    columns[""] = [next((f"not {flag}" for flag in job.flags if not row[flag]), "") for row in rows]
    yield dataclasses.replace(listing(columns), left=[len(columns) - 1])
    yield labels.footnote
