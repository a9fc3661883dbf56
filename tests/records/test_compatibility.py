"""No plan gives a patient an incompatible unit unless that is the bank's own policy."""

import json

import numpy as np
import pytest

import pisjax as pj
from pisjax.model.compatibility import usual_substitutes

DATES = np.datetime64("2025-02-03") + np.arange(28)

# Each patient's group, and the units that transfusion guidelines allow.
RED_CELLS = {
    "O-": "O-",
    "O+": "O+ O-",
    "A-": "A- O-",
    "A+": "A+ A- O+ O-",
    "B-": "B- O-",
    "B+": "B+ B- O+ O-",
    "AB-": "AB- A- B- O-",
    "AB+": "AB+ AB- A+ A- B+ B- O+ O-",
}
PLASMA = {"O": "O A B AB", "A": "A AB", "B": "B AB", "AB": "AB"}


@pytest.fixture
def fit(pisjax, tmp_path):
    def run(groups, flags="", heading="type", components=("",), name="log.csv"):
        rows = [
            f"{day},{group},{component},{3 + place}\n"
            for day in DATES
            for place, group in enumerate(groups)
            for component in components
        ]
        (tmp_path / name).write_text(f"date,{heading},component,requested\n" + "".join(rows))
        return pisjax(f"fit {name} {flags} --format json")

    return run


@pytest.mark.parametrize("make, table", [("red_cells", RED_CELLS), ("plasma", PLASMA)])
def test_the_usual_substitutes_are_the_compatible_ones(make, table):
    lists = getattr(pj.Network, make)(demand=1, shelf_life=5).substitutes
    assert {x: {x, *others} for x, others in lists.items()} == {
        x: set(units.split()) for x, units in table.items()
    }


def test_platelets_cross_abo_and_not_rhd():
    for patient, units in usual_substitutes("platelets").items():
        allowed = {x for x in RED_CELLS if patient.endswith("+") or x.endswith("-")}
        assert {patient, *units} == allowed


@pytest.mark.parametrize(
    "groups, heading",
    [("AB", "blood group"), ("AB", "ABO"), (["A", "B", "O"], "type"), (["A", "B", "AB"], "type")],
)
def test_blood_group_a_is_never_taken_to_stand_in_for_b(fit, groups, heading):
    result = fit(groups, heading=heading)
    assert result.exit_code == 1 and "--type-a" in result.stderr
    assert "--substitutes" in result.stderr
    assert fit(groups, "--substitutes none", heading).exit_code == 0


def test_a_and_b_alone_are_roles(fit):
    assert json.loads(fit("AB").stdout)["demand_b"] == 4
    with pytest.warns(pj.ModelWarning, match="steadier"):
        assert (
            pj.fit({"date": DATES, "demand_a": [2] * 28, "demand_b": [5] * 28}).demand_b.value == 5
        )


@pytest.mark.parametrize("name", ["Plasma", "FFP", "Fresh frozen plasma", "Cryoprecipitate"])
def test_the_list_of_red_cells_is_refused_for_plasma(fit, name):
    result = fit(RED_CELLS, "--substitutes red-cells", components=[name])
    assert result.exit_code == 1 and "--substitutes plasma" in result.stderr
    result = fit(RED_CELLS, "--substitutes plasma", components=[name])
    types = {x["type"]: x for x in json.loads(result.stdout)["types"]}
    assert {x: {x, *row["substitutes"].split()} for x, row in types.items()} == {
        x: set(units.split()) for x, units in PLASMA.items()
    }
    assert types["O"]["demand"] == 3 + 4 and "compatible" not in result.stderr


def test_a_files_name_tells_its_component_too(fit):
    assert fit(RED_CELLS, "--substitutes red-cells", name="ffp_2025.csv").exit_code == 1
    flags = "--substitutes red-cells --component red-cells"
    assert fit(RED_CELLS, flags, name="ffp_2025.csv").exit_code == 0


def test_each_group_is_judged_by_its_own_component(fit):
    both = {"components": ["Red cells", "Plasma"]}
    result = fit(RED_CELLS, "--substitutes red-cells --by component", **both)
    assert result.exit_code == 1 and "rows of Plasma" in result.stderr
    result = fit(RED_CELLS, "--substitutes red-cells --where 'component=red cells'", **both)
    assert result.exit_code == 0 and "compatible" not in result.stderr


@pytest.mark.parametrize(
    "component, flags, is_safe",
    [
        ("", "--type-a O- --type-b A+", True),
        ("", "--type-a A+ --type-b O-", False),
        ("", "--type-a O+ --type-b A-", False),
        ("", "--type-a O- --type-b A+ --component plasma", False),
        ("", "--substitutes A+=O- --substitutes B+=A+", False),
        ("", "--substitutes red-cells --substitutes AB+=B+", True),
        ("Plasma", "--type-a O- --type-b A+", False),
        ("Plasma", "--type-a AB+ --type-b O-", True),
        ("Platelets", "--type-a A+ --type-b O+", True),
        ("Platelets", "--type-a A+ --type-b O-", False),
        ("Whole blood", "--type-a O- --type-b O+", True),
        ("Whole blood", "--type-a O- --type-b A-", False),
        ("Whole blood", "--substitutes whole-blood", True),
        ("Whole blood", "--substitutes red-cells", False),
        ("Whole blood", "--substitutes plasma", False),
        ("RCC", "--substitutes plasma", False),
        ("E0336V00", "--substitutes plasma", False),
        ("Plasma reduced blood", "--substitutes red-cells", True),
        ("Plasma reduced blood", "--substitutes plasma", False),
    ],
)
def test_a_list_that_is_not_compatible_is_refused_unless_it_is_allowed(
    fit, component, flags, is_safe
):
    result = fit(RED_CELLS, flags, components=[component])
    assert (result.exit_code == 0) == is_safe
    assert ("not compatible" not in result.stderr) == is_safe
    if not is_safe:
        assert "--allow-incompatible" in result.stderr
        result = fit(RED_CELLS, flags + " --allow-incompatible", components=[component])
        assert result.exit_code == 0 and "your bank's own policy" in result.stderr


@pytest.mark.parametrize(
    "safe, unsafe",
    [
        ("0", "A"),
        ("0 negativ", "A positiv"),
        ("A négatif", "A positif"),
        ("9500", "5100"),
        ("O Rh(D) neg", "AB Rh(D) neg"),
    ],
)
def test_records_in_any_spelling_are_guarded(fit, safe, unsafe):
    result = fit([safe, unsafe], f"--type-a '{unsafe}' --type-b '{safe}'")
    assert result.exit_code == 1 and f"{unsafe} for {safe}" in result.stderr
    assert fit([safe, unsafe], f"--type-a '{safe}' --type-b '{unsafe}'").exit_code == 0


@pytest.mark.parametrize(
    "groups, demand",
    [
        (["0", "A"], {"O": 3, "A": 4}),
        (["9500", "6200", "0600"], {"O-": 3, "A+": 4, "A-": 5}),
        (["0 negativ", "B positiv"], {"O-": 3, "B+": 4}),
    ],
)
def test_the_usual_substitutes_apply_to_any_spelling(fit, groups, demand):
    types = json.loads(fit(groups, "--substitutes red-cells").stdout)["types"]
    assert {x["type"]: x["demand"] for x in types if x["demand"]} == demand
    assert len(types) in (4, 8)


@pytest.mark.parametrize("product", ["E9876", "Granulocytes", "PC", "Adult pack"])
def test_a_product_whose_component_is_unclear_is_asked_about(fit, product):
    flags, rows = "--type-a O- --type-b A-", {"components": [product]}
    result = fit(RED_CELLS, flags, **rows)
    assert result.exit_code == 1 and "--component" in result.stderr
    assert fit(RED_CELLS, flags + " --component red-cells", **rows).exit_code == 0
    assert fit(RED_CELLS, "--type-a A- --type-b A+", **rows).exit_code == 0  # safe for any


def test_a_product_that_is_chosen_and_not_known_is_asked_about(fit):
    flags, rows = "--substitutes red-cells --where component=KZ7", {"components": ["KZ7", "Other"]}
    assert "--component" in fit(RED_CELLS, flags, **rows).stderr
    assert fit(RED_CELLS, flags + " --component red-cells", **rows).exit_code == 0


def test_a_network_table_is_refused_and_remembers_leave(pisjax, tmp_path):
    table = "type,substitutes,demand,supply,shelf_life\nO-,A+,1,1,3\nA+,,2,2,3\n"
    (tmp_path / "types.csv").write_text(table)
    result = pisjax("solve --network types.csv")
    assert result.exit_code == 1 and "A+ for O-, which is not compatible" in result.stderr
    for flag, name in (("--allow-incompatible", "a.csv"), ("--component plasma", "b.json")):
        assert pisjax(f"solve --network types.csv {flag} -o {name}").exit_code == 0
        result = pisjax(f"solve --network {name} -o again_{name}")
        assert result.exit_code == 0 and ("own policy" in result.stderr) == (name == "a.csv")
        assert pisjax(f"solve --network again_{name}").exit_code == 0


def test_a_fitted_table_remembers_leave(pisjax, fit):
    fit(["O-", "A+"])
    flags = "--substitutes O-=A+ --shelf-life 3 --allow-incompatible"
    assert pisjax(f"fit log.csv {flags} -o types.csv").exit_code == 0
    result = pisjax("solve --network types.csv")
    assert result.exit_code == 0 and "own policy" in result.stderr


def test_a_network_refuses_too():
    bank = {"types": ["O", "A"], "substitutes": {"O": ["A"]}, "demand": 1}
    with pytest.raises(pj.InputError, match="A for O, which is not compatible for red cells"):
        pj.Network(**bank)
    assert pj.Network(**bank, allow_incompatible=True).replace(demand=2).allow_incompatible
    with pytest.raises(pj.InputError, match="not compatible for plasma"):
        pj.Network(**bank, component="plasma").replace(substitutes={"A": ["O"]})
    with pytest.raises(pj.InputError, match="allow_incompatible=True"):
        pj.Network.red_cells(substitutes={"A-": ["O+"]}, demand=1)


def test_a_long_network_table_is_refused_by_its_length(pisjax, tmp_path):
    rows = "".join(f"t{x},t{x + 1},1\n" for x in range(100_000))
    (tmp_path / "types.csv").write_text("type,substitutes,demand\n" + rows)
    assert "more than 32 types" in pisjax("solve --network types.csv --shelf-life 3").stderr


def test_a_type_with_a_comma_or_an_accent_is_written_and_read_back(pisjax, fit, tmp_path):
    flags = "--substitutes 'Crème=Milk, whole' --substitutes 'Milk, whole=' --shelf-life 3"
    assert fit(['"Milk, whole"', "Crème"], flags).exit_code == 0
    assert pisjax(f"fit log.csv {flags} -o types.csv").exit_code == 0
    assert (tmp_path / "types.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    solved = json.loads(pisjax("solve --network types.csv --format json").stdout)
    assert {x["type"]: x["substitutes"] for x in solved["types"]} == {
        "Crème": "Milk, whole",
        "Milk, whole": "",
    }
    assert (
        json.loads(fit(['"Milk, whole"', "Crème"], "--type-a 'Milk, whole'").stdout)["demand_a"]
        == 3
    )
    fit("AB")
    pisjax("fit log.csv -o plain.csv")
    assert (tmp_path / "plain.csv").read_bytes().isascii()
