"""A network from arguments, from a table and from records, or a clear refusal."""

import json
from pathlib import Path

import numpy as np
import pytest

import pisjax as pj
from pisjax.planning.type_table import read_network
from pisjax.records.files.options import ReadOptions

ABO = {"types": ["A", "B", "O"], "substitutes": {"A": ["O"], "B": ["O"]}, "demand": [9, 3, 11]}
TABLE = "type,substitutes,demand,supply,site\nA,O,9,9,x\nB,O,3,,y\nO,,11,15,z\n"
DAYS = np.datetime64("2025-01-01") + np.arange(60)
COUNTS = dict(zip(["O-", "A+", "B+"], np.random.default_rng(0).poisson(4, (3, 60)), strict=True))


def test_red_cells_are_the_compatible_ones_in_order():
    bank = pj.Network.red_cells(demand={"O-": 3, "A+": 16}, substitutes={"B+": ["O+"]})
    assert bank.substitutes["A+"] == ("A-", "O+", "O-") and bank.substitutes["O-"] == ()
    assert bank.substitutes["AB-"] == ("A-", "B-", "O-") and bank.substitutes["B+"] == ("O+",)
    assert bank.demand.tolist() == [0, 0, 16, 0, 0, 0, 0, 3]


def test_numbers_dicts_and_arrays_broadcast():
    bank = pj.Network(**ABO, supply={"O": np.arange(4.0), "*": 2}, shelf_life=np.ones((5, 1, 3)))
    assert bank.shape == (5, 4) and bank.supply[3].tolist() == [2, 2, 3]


def test_pandas_values_go_by_their_labels_if_those_are_names():
    import pandas as pd

    means = pd.Series({"O": 11, "A": 9, "B": 3})
    bank = pj.Network(**ABO | {"demand": means}, supply=pd.DataFrame({"O": [1, 2], "A": [3, 4]}))
    assert bank.demand.tolist() == [9, 3, 11] and bank.supply.tolist() == [[3, 0, 1], [4, 0, 2]]
    assert bank.replace(demand=pd.Series([1, 2, 3])).demand.tolist() == [1, 2, 3]
    assert pj.Costs(supply=means).supply == {"O": 11, "A": 9, "B": 3}


def test_types_may_be_an_array_and_substitutes_none():
    bank = pj.Network(types=np.array(["A", "O"]), substitutes={"A": "O", "O": None}, demand=1)
    assert repr(bank.substitutes) == "{'A': ('O',), 'O': ()}"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"substitutes": {"A": ["Q"]}}, "'Q', which is not among the types"),
        ({"demand": {"Q": 1}}, "'Q', which is not among the types"),
        ({"types": ["A", "A", "O"]}, "'A' is listed twice"),
        ({"substitutes": {"A": ["O", "O"]}}, "'O' is listed twice"),
        ({"substitutes": {"A": ["O"], "O": ["A"]}}, "form a circle"),
        ({"substitutes": {"A": ["B", "O"], "O": ["B"]}}, "form a circle"),
        ({"substitutes": {"A": ["A"]}}, "its own substitute"),
        ({"substitutes": {"A": {"B", "O"}}}, "a set has no order"),
        ({"supply": [1, 2]}, "2 values along its last axis, and there are 3"),
        ({"types": list(map(str, range(33)))}, "the limit is 32"),
        ({"supply": [1, -2, 3]}, "supply of 'B' must be finite and 0 or more"),
        ({"shelf_life": {"A": 3}}, "missing for 'B', 'O'"),
    ],
)
def test_a_bad_network_is_refused(changes, cause):
    with pytest.raises(pj.InputError, match=cause):
        pj.Network(**ABO | changes)


@pytest.mark.parametrize(
    ("goals", "cause"),
    [
        ({"costs": pj.Costs(supply_a=1)}, "For a network, give Costs.supply"),
        ({"costs": pj.Costs(supply={"A": 1})}, "missing for 'B', 'O'"),
        ({"targets": pj.Targets(loss_a=0.1)}, "give Targets.type_loss"),
        ({"bounds": pj.Bounds(min_supply={"B": 5}, max_supply=4)}, "min_supply of 'B'"),
        ({"bounds": pj.Bounds(fixed_supply={"B": 5}, max_supply=4)}, "fixed_supply of 'B'"),
        ({"uncertainty": pj.Uncertainty()}, "not a network"),
        ({"method": pj.PA()}, "and not PA"),
    ],
)
def test_goals_that_do_not_suit_a_network_are_refused(goals, cause):
    with pytest.raises(pj.InputError, match=cause):
        pj.optimize(pj.Network(**ABO), **{"costs": pj.Costs(supply=1)} | goals)


def test_goals_by_type_do_not_pass_for_those_of_a_system():
    with pytest.raises(pj.InputError, match="is for a network"):
        pj.optimize(pj.System(demand_a=1, demand_b=1), pj.Costs(supply=1))


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        TABLE.replace("O,,", "O,-,"),
        "Type;Substitutes;Demand (units/day);Supply\nA;o;9,0;9\nB;O;3;0\nO;;11;15\n",
        '{"loss": 0, "types": [{"type": "A", "substitutes": "O", "demand": 9, "supply": 9},'
        '{"type": "B", "substitutes": "O", "demand": 3, "supply": null},'
        '{"type": "O", "substitutes": "", "demand": 11, "supply": 15, "model_supply": 1}]}',
    ],
)
def test_a_table(text, tmp_path):
    (tmp_path / "bank").write_text(text)
    bank = read_network(tmp_path / "bank", 35, ReadOptions()).network
    assert bank.substitutes == {"A": ("O",), "B": ("O",), "O": ()}
    assert np.array_equal([bank.demand, bank.supply], [[9, 3, 11], [9, 0, 15]])
    assert (bank.shelf_life == 35).all()


@pytest.mark.parametrize("cell", ["B O-", '"B, O-"', '"b,O neg"'])
def test_names_are_divided_by_spaces_or_commas(cell, tmp_path):
    (tmp_path / "t.csv").write_text(f"type,substitutes,demand\nAB,{cell},1\nB,,1\nO-,,1\n")
    bank = read_network(tmp_path / "t.csv", None, ReadOptions()).network
    assert bank.substitutes["AB"] == ("B", "O-")


@pytest.mark.parametrize(
    ("old", "new", "flags", "cause"),
    [
        ("A,O,", "A,Q,", "", "t.csv: substitutes names 'Q'"),
        ("B,O,", "a,O,", "", "'A' is listed twice"),
        ("O,,", "O,A,", "", "circle"),
        ("B,O,3", "B,O,x", "", "line 3, column 'demand'"),
        ("substitutes", "substitute", "", "no column 'substitutes'"),
        ("supply", "suply", "", "looks like supply"),
        ("", "", "--cost-a 2", "Use --cost TYPE=NUMBER"),
        ("", "", "--cost Q=2", "'Q', which is not among the types"),
    ],
)
def test_a_bad_table_or_flag(pisjax, old, new, flags, cause):
    Path("t.csv").write_text(TABLE.replace(old, new))
    result = pisjax(f"optimize --network t.csv --shelf-life 5 --max-loss 1% {flags}")
    assert result.exit_code in (1, 2) and cause in result.stderr and not result.stdout


def test_a_missing_supply_and_a_life_that_would_not_be_used_are_refused(pisjax):
    Path("t.csv").write_text("type,substitutes,demand,supply,shelf_life\nA,,9,9,5\nB,,3,,5\n")
    result = pisjax("solve --network t.csv")
    assert result.exit_code == 1 and "no supply of 'B'. If there is none, write 0" in result.stderr
    Path("t.csv").write_text("type,substitutes,demand,supply,shelf_life\nA,,9,9,5\nB,,3,0,5\n")
    result = pisjax("solve --network t.csv --shelf-life 42")
    assert result.exit_code == 1 and "leave out --shelf-life" in result.stderr
    Path("t.csv").write_text("type,substitutes,demand,supply\nA,,9,9\nB,,3,1\n")
    assert "Error: give --shelf-life" in pisjax("solve --network t.csv").stderr


@pytest.mark.parametrize("seed", [0, 7])
def test_a_seed_without_a_network_is_refused(pisjax, seed):
    result = pisjax(f"optimize --demand-a 25 --demand-b 2 --max-loss 1% --seed {seed}")
    assert result.exit_code == 2 and "--seed needs --network" in result.stderr
    assert not result.stdout


def long_records():
    units = np.concatenate(list(COUNTS.values()))
    return {
        "date": np.tile(DAYS, 3),
        "blood group": np.repeat(list(COUNTS), 60),
        "requested": units,
    }


@pytest.mark.parametrize("substitutes", ["red-cells", {"A+": ["O-"]}])
@pytest.mark.parametrize(
    "records", [long_records(), {"date": DAYS} | {f"{k} requested": x for k, x in COUNTS.items()}]
)
def test_every_type_in_the_records_is_fitted(records, substitutes):
    fit = pj.fit(records, substitutes=substitutes, shelf_life=35)
    rates = dict(zip(fit.types, fit.system.demand, strict=True))
    assert len(rates) == (8 if substitutes == "red-cells" else 3)
    assert {k: x for k, x in rates.items() if x} == {
        k: pytest.approx(x.mean()) for k, x in COUNTS.items()
    }


def test_a_named_type_that_the_records_lack_is_refused():
    with pytest.raises(pj.FileError, match="'Q', which the records do not have"):
        pj.fit(long_records(), substitutes={"A+": ["Q"]})


def test_a_type_that_is_no_blood_type_is_kept_with_a_warning():
    records = long_records()
    records["blood group"] = [x.replace("B+", "unknown") for x in records["blood group"]]
    with pytest.warns(pj.ModelWarning, match="'unknown' is none of the eight"):
        fit = pj.fit(records, substitutes="red-cells")
    assert fit.demand["unknown"].value == pytest.approx(COUNTS["B+"].mean())


@pytest.mark.parametrize("name", ["bank.csv", "bank.json"])
def test_a_fit_is_a_network_table(pisjax, name):
    rows = zip(*long_records().values(), strict=True)
    Path("r.csv").write_text(
        "date,type,requested\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows)
    )
    line = "fit r.csv --substitutes A+=B+,O- --substitutes B+=O- --shelf-life 35"
    line += " --allow-incompatible"
    assert pisjax(f"{line} -o {name}").exit_code == 0
    bank = read_network(name, None, ReadOptions()).network
    assert bank.substitutes == {"A+": ("B+", "O-"), "B+": ("O-",), "O-": ()}
    assert bank.demand.tolist() == pytest.approx([COUNTS[x].mean() for x in bank.types])
    assert json.loads(pisjax(f"{line} --format json").stdout)["fit_days"] == 60
    assert "B+ O-" in pisjax(line).stdout
