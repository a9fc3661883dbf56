"""Closed forms for one shelf with Poisson supply and demand, such as shelf B."""

from pisjax.solver.shelf.api import (
    age_cdf,
    age_density,
    averages,
    on_moment,
    on_scv,
    on_transform,
    stock_pgf,
    stock_pmf,
)

__all__ = [
    "age_cdf",
    "age_density",
    "averages",
    "on_moment",
    "on_scv",
    "on_transform",
    "stock_pgf",
    "stock_pmf",
]
