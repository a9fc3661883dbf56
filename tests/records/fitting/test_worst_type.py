"""A loss over all types can hide one that fares badly, so `fit` shows that one beside it."""

import numpy as np
import pytest

import pisjax as pj
from pisjax._support.text import percent
from tests.processes import ROOT

RECORDS = str(ROOT / "examples" / "red_cells.csv")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")
def test_the_table_names_the_type_that_solve_finds_worst(pisjax):
    fit = pj.fit(RECORDS, substitutes="red-cells", shelf_life=35)
    losses = np.asarray(pj.solve(fit.system).by_type.loss)
    assert fit.by_type.loss == pytest.approx(losses, rel=1e-6)
    table = pisjax(["fit", RECORDS, "--substitutes", "red-cells", "--shelf-life", "35"]).stdout
    assert "Worst type" in table
    assert f"{fit.types[losses.argmax()]} {percent(losses.max(), 3)}" in table
