"""The guard reads blood groups and components as banks write them, and leaves other goods alone."""

import itertools

import pytest

import pisjax as pj
from pisjax.model.blood_groups import groups_by_name
from pisjax.model.compatibility import check_compatible
from pisjax.model.components import UNCLEAR, component_in

SPELLINGS = {
    "o-": "0-|0 neg|ONEG|O-ve|0 Rh negativ|O Rh(D) negative|O rhésus négatif|0 negatief|O negativo|"
    "0 RhD ujemny|0 negatiivinen|O minus|O D-|Group O, RhD negative|RhD negative O|RBC-O-NEG|ON|"
    "O(I) Rh-|0 (I) отрицательная|I-|O型Rh阴性|9500|=%9500|95A0|O- K+|O neg CMV+|O RhD neg|O(-)|"
    "O red cells Rh neg|O_neg|O\u2212|0 Rh D neg.",
    "a+": "A positiv|A Rh+|A1 pos|A pozitif|A pozitivní|A plus|AP|\u0410(II) Rh+|II+|6200|6300",
    "a-": "0600|600|A negatív",
    "ab+": "AB positivo|A1B+|8400|ABP|AB (IV) Rh(+)|FFP AB+|AB+ 0.25 l",
    "b": "B|7700|Gruppe B|III|B (irradiated)",
    "o": "0|Blutgruppe 0|5500|Plasma O",
}
PRODUCTS = {
    "red-cells": "RCC|PRC|pRBC|LD-PRBC|Plasma reduced blood|Whole blood, plasma-depleted|E0336|"
    "Red cells from whole blood|Erythrozytenkonzentrat|Concentré de globules rouges|=<E0382V00",
    "whole-blood": "Whole blood|WB|LTOWB|Vollblut|Sangre total|Whole blood, platelet sparing|E0023",
    "plasma": "FFP|Platelet poor plasma|Cryo-reduced plasma|Plasma from whole blood|E0701|E3591",
    "platelets": "Platelets in plasma|Plasma reduced platelets|Whole blood derived platelets|E3077",
    UNCLEAR: "E8341|Granulocytes",
    None: "Rye loaf|Blood|2025",
}


@pytest.mark.parametrize("group", SPELLINGS)
def test_a_group_in_any_spelling(group):
    names = SPELLINGS[group].split("|")
    assert groups_by_name(names, is_blood=True) == {name: [group] for name in names}


@pytest.mark.parametrize("component", PRODUCTS)
def test_a_component_in_any_words(component):
    names = PRODUCTS[component].split("|")
    assert {name: component_in(name) for name in names} == dict.fromkeys(names, component)


@pytest.mark.parametrize(
    "names",
    ["A|B", "Grade A+|Grade B", "0|1", "5100|5200", "O ring|Washer", "Hospital A|Hospital O"],
)
def test_other_goods_stand_in_for_each_other_either_way(names):
    for patient, unit in itertools.permutations(names.split("|")):
        assert check_compatible({patient: [unit]}) == []


def test_whole_blood_is_what_suits_both_red_cells_and_plasma():
    def passes(*arguments):
        return not check_compatible(*arguments, allow_incompatible=True)

    groups = [abo + sign for abo in ("O", "A", "B", "AB") for sign in "+-"]
    for patient, unit in itertools.permutations(groups, 2):
        lists = {patient: [unit]}
        assert passes(lists, "whole-blood") == passes(lists, ["red-cells", "plasma"])


@pytest.mark.parametrize(
    "lists",
    [
        {"A-": ["O"]},  # a unit of either RhD
        {"A-": ["O-, O+"]},
        {"O-": ["Spare"]},  # a unit of any group
        {"Unknown": ["O+"]},
        {"FFP A": ["FFP O"], "RBC A": ["RBC O"]},
    ],
)
def test_what_may_be_incompatible_is_refused(lists):
    with pytest.raises(pj.InputError, match="not compatible"):
        check_compatible(lists)


def test_each_pair_is_judged_by_the_component_that_it_names():
    assert check_compatible({"FFP O": ["FFP A"], "RBC A": ["RBC O"]}) == []
    assert check_compatible({"Unknown": ["O-"]}) == []
