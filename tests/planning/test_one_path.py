"""A network has all that two types have: sweeps, sensitivities, and the same fit and page."""

import csv
import json
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr

import pisjax as pj
from pisjax.reporting import page
from tests.processes import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")

TABLE = ROOT / "tests/release/three_types.csv"
BANK = pj.Network(
    types=["A", "B", "O"],
    substitutes={"A": ["O"], "B": ["O"]},
    demand=[9, 3, 11],
    supply=[9, 3, 15],
    shelf_life=5,
    request_size=[2, 1, 1],
)
GRID = {"shelf_life": [2, 5], "supply[o]": [11, 13, -1]}
COSTS, TARGETS = pj.Costs(supply={"O": 1.3, "*": 1}), pj.Targets(loss=0.01, substitution=0.05)
DAYS = np.datetime64("2025-01-01") + np.arange(60)


def test_replace_changes_only_the_types_that_it_names():
    bank = pj.Network.red_cells(demand=1, supply=np.arange(8.0), shelf_life=35)
    changed = bank.replace(supply={"o neg": 40}, shelf_life={"AB+": [5, 7]}, request_size={"A+": 2})
    assert changed.supply.tolist() == [0, 1, 2, 3, 4, 5, 6, 40]
    assert changed.shelf_life[:, :2].tolist() == [[5, 35], [7, 35]]
    assert changed.request_size.tolist() == [1, 1, 2, 1, 1, 1, 1, 1]
    assert bank.replace(supply={"O-": 4, "*": 0}).supply.sum() == 4


def test_a_types_name_is_matched_in_any_spelling():
    bank = pj.Network(types=["O-", "A+"], substitutes={"a pos": ["0 Rh-"]}, demand={"o neg": 2})
    assert bank.substitutes["A POS"] == ("O-",) and bank.demand.tolist() == [2, 0]
    with pytest.raises(pj.InputError, match="names 'O-' twice"):
        bank.replace(demand={"O-": 1, "o neg": 2})
    assert pj.Network(types=["a", "A"], demand={"A": 2}).demand.tolist() == [0, 2]
    fit = pj.fit({"date": DAYS, "O- requested": [2] * 60}, substitutes="red-cells")
    assert fit.demand["o negative"].value == 2


@pytest.mark.slow
def test_results_by_name():
    found = pj.solve(BANK)
    assert found.by_type["o"].as_dict() == {k: x[2] for k, x in found.by_type.as_dict().items()}
    assert jax.jit(lambda x: x.by_type["B"].loss)(found) == found.by_type.loss[1]
    with pytest.raises(pj.InputError, match="'Q', which is not among the types"):
        found.by_type["Q"]


@pytest.fixture(scope="module")
def swept():
    with pytest.warns(UserWarning, match="2 of 6 points are not valid"):
        return pj.sweep(BANK, GRID, gradients="type_lost", wrt="supply[O]")


@pytest.mark.slow
def test_a_sweep_is_solve_at_each_point(swept):
    assert swept.type_loss.dims == ("shelf_life", "supply[O]", "type")
    assert swept.type.values.tolist() == ["A", "B", "O"]
    assert swept.valid.values.tolist() == [[True, True, False]] * 2
    point = swept.sel({"shelf_life": 2, "supply[O]": 13})
    down, here, up = (
        pj.solve(BANK.replace(shelf_life=2, supply={"O": 13 + h})) for h in (-1e-4, 0, 1e-4)
    )
    for name, each in here.by_type.as_dict().items():
        np.testing.assert_allclose(point[name], getattr(here, name), rtol=1e-8)
        np.testing.assert_allclose(point[f"type_{name}"], each, rtol=1e-8)
    slopes = (up.by_type.lost - down.by_type.lost) / 2e-4
    np.testing.assert_allclose(point["d_type_lost_d_supply[O]"], slopes, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:2 of 6")
def test_a_stored_sweep_has_the_types_and_resumes(swept, pisjax, monkeypatch):
    line = f"sweep --network '{TABLE}' --shelf-life 2,5 --supply o=11,13,-1 --chunk-size 3"
    result = pisjax(f"{line} -o bank.zarr")
    assert result.exit_code == 0 and "no effect" not in result.stderr
    Path("bank.zarr/type_loss/c/1/0/0").unlink()
    monkeypatch.setattr("pisjax.planning.sweeps.run.version", lambda: "later")
    assert pisjax(f"{line} -o bank.zarr").exit_code == 0
    stored = xr.open_zarr("bank.zarr", chunks=None)
    for name in ("loss", "type_loss"):
        xr.testing.assert_allclose(stored[name].load(), swept[name], rtol=1e-8)
    row = next(csv.DictReader(pisjax(f"{line} --format csv").stdout.splitlines()))
    assert float(row["type_loss[B]"]) == pytest.approx(swept.type_loss[0, 0, 1].item(), rel=1e-8)
    assert "supply[O]" in pisjax(f"{line} --plot loss.png").stdout


@pytest.mark.parametrize(
    ("grid", "options", "cause"),
    [
        ({"supply[Q]": [1, 2]}, {}, "'Q', which is not among the types"),
        ({"supply_a": [1, 2]}, {}, "cannot sweep 'supply_a'"),
        ({"supply[A]": [1, 2]}, {"costs": COSTS}, r"sweep fixed_supply\[A\]"),
        ({"max_loss": [0.1, 0.2]}, {}, "pass costs="),
        (GRID, {"tolerance": 1e-4}, "not a network"),
    ],
)
def test_a_bad_sweep_is_refused(grid, options, cause):
    with pytest.raises(pj.InputError, match=cause):
        pj.sweep(BANK, grid, **options)


@pytest.mark.slow
def test_a_sweep_of_plans_is_optimize_at_each_point(pisjax):
    bank = BANK.replace(demand={"B": 4})
    plan = pj.optimize(bank, COSTS, TARGETS)
    with pytest.warns(UserWarning, match="1 of 2 points are not valid"):
        data = pj.sweep(BANK, {"demand[B]": [4, -1]}, costs=COSTS, targets=TARGETS)
    np.testing.assert_allclose(data.supply[0], plan.system.supply, rtol=1e-9)
    assert data.converged.values.tolist() == [True, False]
    line = f"sweep --network '{TABLE}' --demand B=4 --cost O=1,1.3 --max-loss 2%,1% --format json"
    rows = json.loads(pisjax(line).stdout)
    assert len(rows) == 4
    for row in rows:  # the defaults follow both axes
        price, loss = row["cost[O]"], row["max_loss"]
        costs = pj.Costs(supply={"O": price, "*": 1}, substituted=0.1 if price == 1 else 0)
        safe = pj.optimize(bank, costs, pj.Targets(loss=loss, type_loss=loss, substitution=0.05))
        assert row["cost"] == pytest.approx(float(safe.cost), rel=1e-7)


@pytest.mark.slow
def test_sensitivities_and_the_trade_off(pisjax):
    study = pj.sensitivities(BANK, COSTS, TARGETS, rate_change=0.1)
    more = study.plan.system.replace(demand={"B": 3.3})
    effect = study.demand["b"]
    assert effect.performance.loss == pytest.approx(float(pj.solve(more).loss), rel=1e-9)
    assert effect.replanned.cost == pytest.approx(float(pj.optimize(more, COSTS, TARGETS).cost))
    extra = 0.1 * 1.3 * study.plan.system.supply[2]
    assert study.supply["O"].cost == pytest.approx(float(study.plan.cost + extra))
    assert study.supply["O"].replanned is None and study.shelf_life.replanned.cost < study.plan.cost

    flags = f"--network '{TABLE}' --max-loss 1% --cost O=1.3"
    for row in json.loads(pisjax(f"tradeoff {flags} --losses 2% --format json").stdout):
        assert max(x["loss"] for x in row["types"]) == pytest.approx(row["max_loss"], rel=1e-5)
    rows = json.loads(pisjax(f"sensitivities {flags} --format json").stdout)
    assert max(x["loss"] for x in rows[0]["types"]) == pytest.approx(0.01, rel=1e-5)
    flags += " --max-type-loss 100%"
    line = f"sensitivities {flags} --rate-change 10%"
    rows = {row["change"]: row for row in json.loads(pisjax(f"{line} --format json").stdout)}
    assert rows["demand[B]"]["replanned_cost"] == pytest.approx(float(effect.replanned.cost))
    assert "loss" in rows["demand[B]"]["misses"] and "Demand for B +10%" in pisjax(line).stdout
    assert len(pisjax(f"{line} --format csv").stdout.splitlines()) == 1 + 3 * len(rows)
    curve = json.loads(pisjax(f"tradeoff {flags} --losses 2% --format json").stdout)
    assert (
        curve[1]["cost"] == pytest.approx(float(study.plan.cost)) and curve[0]["max_loss"] == 0.02
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("costs", "most"), [(pj.Costs(supply=1), 0.5), (pj.Costs(), 99)], ids=["infeasible", "free"]
)
def test_a_row_names_the_limits_by_type_that_bind(costs, most):
    targets, bounds = pj.Targets(type_loss={"O": 0.01}), pj.Bounds(max_supply={"O": most})
    plan = pj.optimize(BANK, costs, targets, bounds=bounds)
    assert plan.converged == (most > 1)
    assert plan.as_row()["binding"] == ("max_type_loss max_supply" if most < 1 else "max_type_loss")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["out.csv", "out.json"])
def test_a_saved_table_keeps_its_unit_of_time(pisjax, name):
    Path("t.csv").write_text(TABLE.read_text().replace("demand,", "demand (per week),"))
    pisjax(f"solve --network t.csv -o {name}")
    assert "units a week" in " ".join(pisjax(f"solve --network {name}").stdout.split())


def register(days_left):
    types = np.resize(["O-", "A-"], 60)
    return {"type": types, "received date": DAYS, "expiry date": DAYS + days_left}


def test_a_life_that_the_register_contradicts_is_noted():
    fit = pj.fit(register(9), substitutes={"A-": ["O-"]}, shelf_life=42)
    assert any("but the given life is used" in note for note in fit.notes)


@pytest.mark.slow
def test_an_oversized_site_is_named_and_stops_no_other(pisjax):
    rows = (
        f"{d},{s},{t},{n},{n}"
        for d in DAYS
        for s, n in (("huge", 10**6), ("small", 5))
        for t in "AO"
    )
    Path("r.csv").write_text("date,site,type,received,requested\n" + "\n".join(rows))
    result = pisjax("fit r.csv --by site --substitutes A=O --shelf-life 4 --format json")
    assert result.exit_code == 1 and "Error: huge: The loss is not worked out" in result.stderr
    assert json.loads(result.stdout)[1]["fit_loss"] > 0


@pytest.mark.parametrize(
    ("costs", "targets"),
    [(pj.Costs(supply_a=2, supply_b=1), pj.Targets(loss=0.01)), (None, pj.Targets(loss_a=0.01))],
)
def test_restock_refuses_the_letters_where_a_is_not_the_first_type(costs, targets):
    records = {"date": DAYS, "O- requested": [2] * 60, "A- requested": [3] * 60}
    with pytest.raises(pj.InputError, match="is for the two types A and B"):
        pj.restock(records, costs, targets, substitutes={"A-": ["O-"]}, shelf_life=4)


@pytest.mark.slow
def test_a_report_shows_only_so_many_rules_in_full(monkeypatch):
    monkeypatch.setattr(page, "MOST_IN_FULL", 1)
    records = {
        "date": np.tile(DAYS[:13], 2),
        "site": np.repeat(["x", "y"], 13),
        "requested": [4] * 26,
    }
    found = pj.restock(records, rule=pj.RestockingRule(levels={"": 9}), by="site", shelf_life=4)
    with pytest.warns(UserWarning, match="first 1 of 2 rules"):
        assert pj.report(found).count("<section") == 1


@pytest.mark.slow
def test_a_plan_names_an_unstocked_type_and_one_that_bears_the_loss():
    bank = BANK.replace(demand=[30, 0.3, 1], request_size=[1, 1, 3])
    costs = pj.Costs(supply={"B": 9, "O": 5, "A": 1})
    found = pj.plan(bank, costs, pj.Targets(loss=0.01, type_loss=1))
    text, page = found.explain(), pj.report(found)
    worst = bank.types[np.argmax(found.simulation.mean.by_type.loss)]
    assert found.holds and found.simulation.mean.by_type.loss.max() > 0.02
    assert "It stocks no B" in text and f"{worst} fares worst" in text
    assert f"of demand for {worst} lost" in page and "type_loss" not in page
