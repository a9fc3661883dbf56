"""Solved and simulated systems as tables."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence

from pisjax.fields import HEADLINES
from pisjax.reporting import tables
from pisjax.reporting.tables import Part, Row
from pisjax.reporting.words import Words, change, interval_heading, result
from pisjax.solver.accuracy import trusted_digits
from pisjax.wording import counted, number

Label = Mapping[str, str]


def _inputs(row: Row, label: Label, words: Words) -> Part:
    title = "\n".join(tables.label_lines(label))
    return tables.inputs_table(title, row, words)


def _digits(row: Row, name: str) -> int:
    return int(trusted_digits(row[name], row[f"{name}_error"]))


def _method_note(row: Row) -> str:
    if row["method"] == "exact":
        return f"Method: exact, at order {row['order']}."
    return f"Method: {row['method']}, an approximation. --method exact gives the true values."


def one_solution(rows: Sequence[Row], label: Label, words: Words) -> Iterator[Part]:
    """One system, with a row of `assess` for each method."""
    first = rows[0]
    yield _inputs(first, label, words)
    if len(rows) == 1:
        columns = {
            "Result": lambda name: result(name, first[name], min(max(_digits(first, name), 4), 6)),
            "Trusted digits": lambda name: str(_digits(first, name)),
        }
        yield tables.performance_table(columns, words, unit_after=1)
        yield _method_note(first)
        return

    def cell(row: Row, name: str) -> str:
        return result(name, row[name])

    def gap(row: Row) -> str:
        return change(row["lost"], first["lost"], 2)

    table = tables.performance_table({r["method"]: functools.partial(cell, r) for r in rows}, words)
    verdicts = [
        ["Error in demand lost", "", *map(gap, rows[1:]), ""],
        ["Trusted digits, at least", *(str(row["digits"]) for row in rows), ""],
    ]
    yield dataclasses.replace(table, sections=[*table.sections, verdicts])
    a, b = words.types
    yield (
        f"η = {number(first['eta'])}: the demand that {b} passes to {a}, over {a}'s own.\n"
        f"SCV = {number(first['on_scv'])}: variance over squared mean of {b}'s ON period, "
        f"a spell in stock.\nThe exact method has order {first['order']}."
    )


def solutions(
    answers: Sequence[Sequence[Row]], labels: Sequence[Label], inputs: Sequence[str], words: Words
) -> Iterator[Part]:
    """Many systems, each with a row of `assess` for each method."""
    columns, methods = tables.input_columns(inputs, words), len(answers[0])
    if methods > 1:
        columns["η"] = lambda row: number(row["eta"], 3)
        columns["ON\nSCV"] = lambda row: number(row["on_scv"], 3)
        columns["Method"] = lambda row: row["method"]
    columns |= tables.result_columns(HEADLINES, words)
    columns["Trusted\ndigits"] = lambda row: str(min(_digits(row, name) for name in HEADLINES))
    rows = [row for rows in answers for row in rows]
    yield tables.listing([label for label in labels for _ in range(methods)], rows, columns)
    yield tables.footnote(words) + ("" if methods > 1 else " " + _method_note(rows[0]))


def _estimate(row: Row, name: str, suffix: str = "") -> str:
    """An estimate or an end of its interval, down to the second digit of its standard error."""
    value, stderr = row[name + suffix], row[f"{name}_stderr"]
    digits = 2
    if 0 < value < math.inf and 0 < stderr < math.inf:
        digits += math.floor(math.log10(value)) - math.floor(math.log10(stderr))
    return result(name, value, min(max(digits, 1), 8))


def simulations(
    rows: Sequence[Row], labels: Sequence[Label], inputs: Sequence[str], words: Words
) -> Iterator[Part]:
    """One simulated system in full, or many in brief."""
    first = rows[0]
    level = interval_heading(first["confidence"])

    def interval(row: Row, name: str) -> str:
        return f"{_estimate(row, name, '_low')} to {_estimate(row, name, '_high')}"

    note = f"Measured {counted(first['horizon'], words.time, words.times)} "
    note += f"over {counted(first['replications'], 'replication')}"
    if len(rows) == 1:
        cells = {
            "Estimate": lambda name: _estimate(first, name),
            "Std. error": lambda name: result(name, first[f"{name}_stderr"], 2),
            level: lambda name: interval(first, name),
        }
        yield _inputs(first, labels[0], words)
        yield tables.performance_table(cells, words)
        yield f"{note}, each after a warm-up of {number(first['warm_up'], 2)} {words.times}."
        return
    main, *others = HEADLINES
    columns = tables.input_columns(inputs, words) | tables.result_columns([main], words)
    columns[level] = lambda row: interval(row, main)
    yield tables.listing(labels, rows, columns | tables.result_columns(others, words, digits=3))
    yield f"{note}, for each scenario. {tables.footnote(words)}"
