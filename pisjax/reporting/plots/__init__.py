"""Pictures, drawn with matplotlib (the `plot` extra). Each takes `ax=` and returns its axes."""

from pisjax.reporting.plots.planning import tradeoff
from pisjax.reporting.plots.shelves import age_distribution, sample_path, stock_distribution
from pisjax.reporting.plots.sweeps import heatmap, lines

__all__ = [
    "age_distribution",
    "heatmap",
    "lines",
    "sample_path",
    "stock_distribution",
    "tradeoff",
]
