"""One call of each entry point, for the newest JAX, on which most other tests do not run."""

import json

import numpy as np
import pytest

import pisjax as pj
from tests.release import record

pytestmark = [pytest.mark.slow, pytest.mark.internals]

BANK = "--demand-a 25 --demand-b 2 --shelf-life 42 --cost-a 1.3 --max-loss 0.01%"
PLATELETS = f"{record.PLATELETS} --start 2025-09-01 --max-loss 1%"


@pytest.mark.parametrize(
    ("line", "field", "value"),
    [
        (f"solve {record.RATES}", "lost", 0.1598),
        (f"simulate {record.RATES} --horizon 2e4", "lost", 0.1598),
        (f"sweep {record.RATES} --shelf-life 1,2 --method pa --gradients lost", "supply_a", 25),
        (f"optimize {BANK} --report plan.html", "cost", 34.64),
        (f"tradeoff {BANK} --losses 0.01%", "cost", 34.64),
        (f"sensitivities {BANK}", "cost", 34.64),
        (record.FIT, "demand_a", 6),
        (f"plan {PLATELETS} --single-units", "holds", True),
        (f"restock {PLATELETS}", "feasible", True),
        (f"optimize {record.THREE} --max-loss 1%", "holds", True),
    ],
    ids=lambda x: x.split()[0] + "_network" * ("--network" in x) if isinstance(x, str) else "",
)
def test_a_command(pisjax, line, field, value):
    result = pisjax(f"{line} --format json")
    rows = json.loads(result.stdout)
    found = (rows[0] if isinstance(rows, list) else rows)[field]
    assert result.exit_code == 0 and found == pytest.approx(value, rel=0.1)


def test_an_order(pisjax):
    rule = record.EXAMPLES.parent / "tests/release/7f67c09/rule.csv"
    line = f"order '{rule}' '{record.EXAMPLES / 'platelets.csv'}' {record.RULES['rule'][2]}"
    (then,) = json.loads(rule.with_name("mornings.json").read_text())["rule"]
    assert json.loads(pisjax(line + " --format json").stdout)[0]["order"] == then["order"]


def test_the_distributions_and_the_markovian_shelf():
    system = pj.System(supply_a=3, demand_a=2, demand_b=0)
    stock = pj.shelf.averages(3.0, 2.0).stock
    chances = pj.distributions.stock_pmf(system, pj.PA())
    assert chances @ np.arange(len(chances)) == pytest.approx(float(stock))
    streams = pj.markov.poisson(3.0), pj.markov.poisson(2.0)
    assert pj.markov.solve(*streams).stock == pytest.approx(float(stock))
