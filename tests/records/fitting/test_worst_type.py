"""A loss over all types can hide one that fares badly, so `fit` shows that one beside it."""

import datetime

import pytest

import pisjax as pj
from pisjax._support.text import percent


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")
@pytest.mark.parametrize("by", [[], ["--by", "site"]])
def test_the_table_names_the_type_that_solve_finds_worst(pisjax, tmp_path, by):
    days = (datetime.date(2025, 1, 1) + datetime.timedelta(day) for day in range(60))
    rows = [f"{day},North,{3 + day.day % 3},2,{1 + day.day % 2},5" for day in days]
    header = "date,site,O- received,O- requested,A- received,A- requested"
    (path := tmp_path / "counts.csv").write_text("\n".join([header, *rows]))
    fit = pj.fit(path, type_a="O-", type_b="A-", shelf_life=5, method=pj.SmoothPH())
    solved = pj.solve(fit.system, pj.SmoothPH())
    assert fit.by_type.loss == pytest.approx((float(solved.loss_a), float(solved.loss_b)), rel=1e-9)
    flags = ["--type-a", "O-", "--type-b", "A-", "--shelf-life", "5", "--method", "smooth-ph"]
    table = pisjax(["fit", str(path), *flags, *by]).stdout
    worst, loss = max(("O-", solved.loss_a), ("A-", solved.loss_b), key=lambda pair: pair[1])
    assert f"{worst} {percent(float(loss), 3)}" in table
