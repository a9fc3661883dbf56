"""Tables and pictures of any number of types, of which A and B are the case of two."""

import datetime
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure

from pisjax.planning.row import with_columns
from pisjax.reporting import plans, tables
from pisjax.reporting.labels import Labels
from pisjax.reporting.plots import history
from pisjax.reporting.worst import loss_sentences

RED_CELLS = ("O-", "O+", "A-", "A+", "B-", "B+", "AB-", "AB+")


def row_of(count, **quantities):
    """Each quantity is its given value for the first type, and one more for each next type."""
    row = {"types": [{"type": name} for name in RED_CELLS[:count]]} if count > 2 else {}
    return with_columns(row, {name: first + np.arange(8) for name, first in quantities.items()})


@pytest.mark.parametrize("count", [1, 2])
def test_the_inputs_have_a_column_a_type(count):
    labels = Labels(RED_CELLS[:count])
    row = row_of(count, supply=10, demand=20, cost=30) | {"shelf_life": 42}
    table = tables.inputs_table("Bank", row, labels)
    assert table.headings == ["Bank", *RED_CELLS[:count], ""] and table.left == (0, count + 1)
    assert table.sections[0] == [
        ["Supply", *map(str, range(10, 10 + count)), "units a day"],
        ["Demand", *map(str, range(20, 20 + count)), "units a day"],
        ["Shelf life", *["42"] * count, "days"],
        ["Cost of a unit", *map(str, range(30, 30 + count)), ""],
    ]


@pytest.mark.parametrize("count", [1, 2, 3, 8])
def test_a_listing_of_plans_has_each_types_supply(count):
    types = RED_CELLS[:count]
    row = row_of(count, supply=10) | {"loss": 0.02, "max_loss": 0.01}
    row |= {"outdating": 0.1, "age": 5, "status": "converged"}
    (table,) = plans.tradeoff_tables([row], Labels(types, has_costs=False))
    assert list(zip(table.headings, table.sections[0][0], strict=True)) == [
        ("Loss\ntarget", "1%"),
        *((f"Supply\n{name}", f"{10 + index}.000") for index, name in enumerate(types)),
        ("Demand\nlost", "2.00% (misses)"),
        ("Supply\nexpired", "10.0%"),
        ("Age at\nissue", "5.00"),
        ("Status", "converged"),
    ]


@pytest.mark.parametrize("count", [2, 3, 8])
def test_the_worst_type_stands_beside_the_loss(count):
    types = RED_CELLS[:count]
    row = with_columns(row_of(count, supply=10), {"loss": [0.001, 0.09, *[0.002] * 6]})
    row |= {"loss": 0.01, "max_loss": 0.01, "outdating": 0.1, "age": 5, "status": "converged"}
    (table,) = plans.tradeoff_tables([row], Labels(types, has_costs=False))
    place = table.headings.index("Demand\nlost")
    assert list(table.sections[0][0][place : place + 2]) == ["1.00%", "O+ 9.00%"]
    if count > 2:
        assert "O+ fares worst, with 9.00% of its demand lost" in loss_sentences(row)[0]


def test_a_sentence_names_each_type():
    assert Labels(RED_CELLS[:3]).with_types(list("123"), "of") == "1 of O-, 2 of O+ and 3 of A-"
    assert Labels(("",)).with_types(["1"], "of") == "1"


@pytest.mark.parametrize("count", [1, 2, 3, 8])
def test_the_pictures_of_a_history_have_a_panel_a_type(count):
    types, days, levels = RED_CELLS[:count], 30, np.arange(float(count))
    demand = [SimpleNamespace(daily=np.full(days, x), covered=np.ones(days, bool)) for x in levels]
    start = datetime.date(2025, 1, 1)
    records = SimpleNamespace(is_numbered=False, start=start, days=days, demand=demand)
    figure = Figure(layout="constrained")
    history.draw_demand(figure.subplots(), records, types, 10 * levels)
    found = {ax.get_title("left"): [x.get_ydata()[0] for x in ax.lines] for ax in figure.axes}
    assert found == {name: [x, x, 10 * x] for name, x in zip(types, levels, strict=True)}

    stock = np.broadcast_to(levels[:, None], (5, count, days))
    test = SimpleNamespace(days=np.arange(days), stock=stock, lost=np.zeros(days))
    history.draw_backtest((figure := Figure()).subplots(), records, types, test)
    *shelves, shortages = figure.axes
    assert [ax.lines[0].get_ydata()[0] for ax in shelves] == list(levels)
    assert [text.get_text() for ax in shelves for text in ax.texts] == ["no stock"]
    assert shortages.get_title("left").startswith("lost")
