"""Which component of blood a product's name or code stands for."""

import re

from pisjax._support.text import words

COMPONENTS = {  # in this order, since "platelets in plasma" are platelets
    "whole-blood": (
        r"whole ?blood|(lto|[fc])?wb|vollblut\w*|sang total|vol ?bloed|helblod|tam kan"
        r"|sang(re|ue) (total|entera|completa|inteiro|intero)|krew pełna|цельная кровь|\w*全血\w*"
    ),
    "red-cells": (
        r"red ?(blood )?cells?|(l[dr]?)?p?rbcs?|(l[dr]?)?(prc|rcc)s?|packed ?(cells?|blood)"
        r"|[eé]r[iy]th?ro\w+|h[eé]mat[ií]es|hem[aá]cias|emazie|gl[oó]bul\w+ (rouges|rojos|rossi)"
        r"|ek|cgr|kkcz|эритро\w+|\w*(红细胞|赤血球|적혈구)\w*"
    ),
    "platelets": (
        r"platelets?|plts?|[sr]dp|th?rombo[czs]\w+|plaquet\w+|piastrin\w+|tk|kkp|тромбо\w+"
        r"|\w*(血小板|혈소판)\w*"
    ),
    "plasma": (
        r"\w*pla[sz]ma\w*|ffp|[fp][pf] ?24|cryo\w*|[ck]r[iy]opr[eäé]\w+|octaplas\w*|gfp|pfc|osocze"
        r"|плазма|\w*(血浆|血漿|혈장)\w*"
    ),
}
"""The words by which records name each component."""

UNCLEAR = "unclear"
"""In place of a component, for a blood product that may be any."""

_TAKEN_OUT = r" ?(reduced|reduziert\w*|depleted|removed|poor|free|sparing|arm|frei)\b"
_NOT_THE_PRODUCT = re.compile(
    rf"(plasma|platelets?|red (blood )?cells?|rbc|cryo\w*){_TAKEN_OUT}"
    r"|(from|aus) (whole blood|wb|vollblut)|(whole blood|wb) derived|cryopreserved"
)
_OTHER_PRODUCTS = re.compile(r"\b(granulo[cz]yt\w+|buffy coats?)\b")

_ISBT_CODE = re.compile(r"\be(\d{4})([a-z0][a-z0-9]{2})?\b")
_ISBT_FAMILIES = (
    (range(1, 131), "whole-blood"),
    (range(150, 691), "red-cells"),
    (range(701, 2801), "plasma"),
    (range(2807, 3151), "platelets"),
    (range(3571, 3601), "plasma"),  # cryoprecipitate
)
"""The first product codes of ISBT 128 run by component. Later ones follow no such order."""


def component_in(text: str) -> str | None:
    """The component that a cell, a heading or a file's name speaks of, if any, or `UNCLEAR`.

    What was taken out of a product, or what it was made from, is not the product: "plasma reduced
    blood" is red cells, and "whole blood derived platelets" are platelets.
    """
    text = " ".join(words(text))
    product = _NOT_THE_PRODUCT.sub(" ", text)
    found = [name for name, names in COMPONENTS.items() if re.search(rf"\b({names})\b", product)]
    if re.search(f"plasma{_TAKEN_OUT}", text) and found in ([], ["whole-blood"]):
        return "red-cells" if re.search(r"blood|blut|\bwb\b|cells", product) else UNCLEAR
    if found:
        return found[0]
    if code := _ISBT_CODE.search(text):
        return next((name for codes, name in _ISBT_FAMILIES if int(code[1]) in codes), UNCLEAR)
    return UNCLEAR if _OTHER_PRODUCTS.search(product) else None


def component_of_product(text: str) -> str | None:
    """`component_in` for a cell that names a product. One that is not known is `UNCLEAR`."""
    return component_in(text) or (UNCLEAR if words(text) else None)


def in_words(component: str) -> str:
    """A component for a sentence."""
    return component.replace("-", " ")
