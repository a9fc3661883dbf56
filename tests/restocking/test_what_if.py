"""What-ifs about costs, targets and the demand, and the figures that a bank is audited on."""

import numpy as np
import pytest

import pisjax as pj
from benchmarks.demand_sources import ONE_TYPE, draw
from pisjax.restocking.what_if import changed, questions_in
from tests.restocking.by_hand import table_of, unit_by_unit, write

pytestmark = pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")

DEMAND = draw("season", ONE_TYPE, 168, 168, 0)
RULE = pj.RestockingRule(levels={"": 45}, lead_time=1, shelf_life={"": 4})


def by_hand(demand):
    return unit_by_unit(np.full((7, 1), 45), 1, np.inf, demand, [()], [4], 1)


def test_the_same_rule_meets_more_demand_and_a_surge():
    found = pj.restock(table_of(DEMAND), rule=RULE, what_if=["demand=+100%", {"surge": 70}])
    more, surge = found.what_if.values()
    doubled = np.vstack([DEMAND[:29], 2 * DEMAND[29:]])
    np.testing.assert_array_equal(more.walk_forward.counts.lost, by_hand(doubled)["lost"][29:])
    day, demand = surge.walk_forward.surge_day, DEMAND.copy()
    demand[day] = 70
    np.testing.assert_array_equal(surge.walk_forward.counts.lost, by_hand(demand)["lost"][29:])
    assert surge.walk_forward.counts.lost[day - 29] > 25


def test_the_command_tells_both(pisjax, tmp_path):
    write(tmp_path / "days.csv", table_of(DEMAND))
    (tmp_path / "rule.csv").write_text("level,shelf_life\n45,4\n")
    done = pisjax("restock days.csv --rule rule.csv --what-if demand=+20% --what-if surge=70")
    said = " ".join(done.stdout.split())
    assert "demand=+20% " in said and "surge=70: with 70 units requested" in said
    for question, words in (("demand=120%", "such as demand=+20%"), ("surge=2", "all the units")):
        assert words in pisjax(f"restock days.csv --rule rule.csv --what-if {question}").stderr


@pytest.mark.parametrize(
    ("question", "goals"),
    [
        ("cost-delivery=40", {"cost": {"*": 2}, "cost_delivery": 40}),
        ("max-outdating=5%; cost=O-=3", {"cost": {"*": 2, "O-": 3}, "max_outdating": 0.05}),
        ("max-type-loss=O-=0.1%", {"cost": {"*": 2}, "max_type_loss": {"O-": 0.001}}),
        ({"cost_a": 3}, {"cost_a": 3, "cost_b": 1}),
    ],
)
def test_any_cost_or_target_can_be_asked_about(question, goals):
    ((changes, stress),) = questions_in(question).values()
    assert stress is None
    assert changed({"goals": {"cost": {"*": 2}}}, changes) == {"goals": goals}


def test_the_report_names_its_records_and_has_the_audited_figures(tmp_path):
    demand = np.column_stack([DEMAND // 4, DEMAND])
    table = table_of(demand, ["O-", "O+"]) | {"component": ["red cells"] * 168}
    levels = {"O-": 22, "O+": 36}
    rule = pj.RestockingRule(levels=levels, substitutes={"O+": ["O-"]}, lead_time=1)
    found = pj.restock(write(tmp_path / "north.csv", table), rule=rule, shelf_life=3)
    table = np.tile([22, 36], (7, 1))
    loop = unit_by_unit(table, 1, np.inf, demand, [(), (0,)], [3, 3], 1)
    loop = {name: counts[29:] for name, counts in loop.items()}
    outcome = found.heldout
    assert outcome.wastage.value == pytest.approx(loop["outdated"].sum() / loop["issued"].sum())
    assert outcome.days_of_stock.value == pytest.approx(loop["stock"].sum() / demand[29:].sum())
    to_others = loop["substituted"].sum() / loop["issued"][:, 0].sum()
    assert outcome.of("to_others", "O-").value == pytest.approx(to_others) and to_others > 0.05


@pytest.mark.slow
def test_the_page_has_them_at_its_head(tmp_path):
    table = table_of(np.column_stack([DEMAND // 4, DEMAND]), ["O-", "O+"])
    records = write(tmp_path / "north.csv", table | {"component": ["red cells"] * 168})
    rule = pj.RestockingRule(levels={"O-": 22, "O+": 36}, substitutes={"O+": ["O-"]})
    head = pj.report(pj.restock(records, rule=rule, shelf_life=3)).partition("</dl>")[0]
    assert "<title>Restocking rule for red cells</title>" in head and str(tmp_path) not in head
    assert "in north.csv from 2024-01-01 to 2024-06-16" in head
    assert all(name in head for name in ("Wastage", "Days of stock", "O- to others"))
