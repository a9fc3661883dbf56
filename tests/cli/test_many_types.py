"""Tables and pictures of any number of types, of which A and B are the case of two."""

import datetime
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from pisjax.cli.terminal import render
from pisjax.plots import history, networks as pictures
from pisjax.reporting import networks, plans, tables
from pisjax.reporting.labels import Labels

RED_CELLS = ("O-", "O+", "A-", "A+", "B-", "B+", "AB-", "AB+")

counts = pytest.mark.parametrize("count", [1, 2, 3, 8])


def row_of(labels, **quantities):
    """Each quantity is its given value for the first type, and one more for each next type."""
    return {
        name: first + index
        for quantity, first in quantities.items()
        for index, name in enumerate(labels.by_type(quantity))
    }


@counts
def test_the_inputs_have_a_column_a_type(count):
    labels = Labels(RED_CELLS[:count])
    row = row_of(labels, supply=10, demand=20, cost=30) | {"shelf_life": 42}
    table = tables.inputs_table("Bank", row, labels)
    assert table.headings == ["Bank", *RED_CELLS[:count], ""] and table.left == (0, count + 1)
    assert table.sections[0] == [
        ["Supply", *map(str, range(10, 10 + count)), "units a day"],
        ["Demand", *map(str, range(20, 20 + count)), "units a day"],
        ["Shelf life", *["42"] * count, "days"],
        ["Cost of a unit", *map(str, range(30, 30 + count)), ""],
    ]


@counts
def test_a_listing_of_plans_has_each_types_demand_and_supply(count):
    types = RED_CELLS[:count]
    labels = Labels(types, has_costs=False)
    row = row_of(labels, supply=10, demand=20) | {"loss": 0.02, "max_loss": 0.01}
    row |= {"outdating": 0.1, "age": 5, "status": "converged", "order": 8, "shelf_life": 42}
    table, _ = plans.overview([row], [{"site": "North"}], labels)
    assert list(zip(table.headings, table.sections[0][0], strict=True)) == [
        ("site", "North"),
        *((f"Demand\n{name}", f"{20 + index}") for index, name in enumerate(types)),
        ("Shelf\nlife", "42"),
        *((f"Supply\n{name}", f"{10 + index}.000") for index, name in enumerate(types)),
        ("Demand\nlost", "2.00% (misses)"),
        ("Supply\nexpired", "10.0%"),
        ("Age at\nissue", "5.00"),
        ("Status", "converged"),
    ]


@pytest.mark.parametrize("count", [3, 8])
def test_the_results_have_a_line_a_type_and_one_for_all_substitution(count):
    types = RED_CELLS[:count]
    row = row_of(labels := Labels(types), stock=10, lost=20) | {"substituted": 7}
    table = tables.performance_table({"Result": lambda name: str(row.get(name, "-"))}, labels)
    lines = [" ".join(line.split()) for line in render([table], on_screen=False).splitlines()]
    assert [line for line in lines if line.startswith("Mean stock")] == [
        f"Mean stock of {name} {10 + index} units" for index, name in enumerate(types)
    ]
    assert [line for line in lines if line.startswith(("for ", "served"))] == [
        *(f"for {name} {20 + index} units a day" for index, name in enumerate(types)),
        "served from a substitute 7 units a day",
    ]


def test_a_sentence_names_each_type():
    assert Labels(RED_CELLS[:3]).with_types(list("123"), "of") == "1 of O-, 2 of O+ and 3 of A-"
    assert Labels(("",)).with_types(["1"], "of") == "1"


@counts
def test_the_pictures_of_a_history_have_a_colour_a_type(count):
    types, days, levels = RED_CELLS[:count], 30, np.arange(1.0, count + 1)
    records = SimpleNamespace(is_numbered=False, start=datetime.date(2025, 1, 1), days=days)
    demand = [SimpleNamespace(daily=np.full(days, x), covered=np.ones(days, bool)) for x in levels]
    history.draw_demand(ax := Figure().subplots(), records, types, demand, 10 * levels)
    heights = [line.get_ydata()[0] for line in ax.lines]
    assert heights == [y for x in levels for y in (x, x, 10 * x)]

    stock = np.broadcast_to(levels[:, None], (5, count, days))
    test = SimpleNamespace(days=np.arange(days), stock=stock, lost=np.zeros(days))
    history.draw_backtest(ax := Figure().subplots(), records, types, test)
    assert [line.get_ydata()[0] for line in ax.lines] == list(levels)
    assert len({to_hex(line.get_color()) for line in ax.lines} - {to_hex("C3")}) == count


@pytest.mark.parametrize("count", [1, 3])
def test_the_pictures_of_a_network_have_a_panel_a_type(count):
    types, days, levels = RED_CELLS[:count], 30, np.arange(float(count))
    demand = [SimpleNamespace(daily=np.full(days, x), covered=np.ones(days, bool)) for x in levels]
    start = datetime.date(2025, 1, 1)
    records = SimpleNamespace(is_numbered=False, start=start, days=days, demand=demand)
    pictures.draw_demands(
        (figure := Figure(layout="constrained")).subplots(), records, types, 10 * levels
    )
    found = {ax.get_title("left"): [x.get_ydata()[0] for x in ax.lines] for ax in figure.axes}
    assert found == {name: [x, x, 10 * x] for name, x in zip(types, levels, strict=True)}

    stock = np.broadcast_to(levels[:, None], (5, count, days))
    test = SimpleNamespace(days=np.arange(days), stock=stock, lost=np.zeros(days))
    pictures.draw_stocks((figure := Figure()).subplots(), records, types, test)
    *shelves, shortages = figure.axes
    assert [ax.lines[0].get_ydata()[0] for ax in shelves] == list(levels)
    assert [text.get_text() for ax in shelves for text in ax.texts] == ["no stock"]
    assert shortages.get_title("left").startswith("Lost")


@pytest.mark.parametrize("is_plain", [False, True])
def test_a_networks_plan_names_an_unstocked_type_and_one_that_bears_the_loss(is_plain):
    def text(**changes):
        types = [
            {"type": "AB-", "demand": 1, "supply": 0, "simulated_loss": 0.001},
            {"type": "B-", "demand": 0, "supply": 0, "simulated_loss": 0},
            {"type": "O-", "demand": 3, "supply": 4, "simulated_loss": 0.04} | changes,
        ]
        row = {"max_loss": 0.01, "cost": 4, "types": [each | {"cost": 1} for each in types]}
        result = SimpleNamespace(as_row=lambda: row, holds=True, is_tightened=False, fit=None)
        return list(networks.supply_tables(result, Labels(("",), is_plain=is_plain)))[-1]

    assert "stocks no AB-, despite" in text() and "O- fares worst: 4.00%" in text()
    assert ("--max-type-loss" in text()) == ("--min-supply" in text()) == (not is_plain)
    assert "worst" not in text(max_type_loss=0.05) + text(simulated_loss=0.015)
