"""The distributions behind the means of `solve`, with any method."""

from pisjax.solver.distributions.age import (
    age_cdf,
    age_density,
    issue_age_cdf,
    issue_age_density,
    issue_age_quantile,
)
from pisjax.solver.distributions.run_out import on_moment, time_to_empty_moment
from pisjax.solver.distributions.stock import stock_pmf
from pisjax.solver.simulation.path import sample_path

__all__ = [
    "age_cdf",
    "age_density",
    "issue_age_cdf",
    "issue_age_density",
    "issue_age_quantile",
    "on_moment",
    "sample_path",
    "stock_pmf",
    "time_to_empty_moment",
]
