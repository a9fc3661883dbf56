"""One small sweep that the tests share, so that they share its compilation too."""

import functools
import shlex

import numpy as np

import pisjax as pj

SYSTEM = pj.System(supply_a=25, demand_a=20, supply_b=30, demand_b=30)
GRID = {"supply_a": np.arange(10.0, 41.0), "supply_b": np.arange(0.0, 50.0, 5.0)}
FLAGS = shlex.split(
    "--supply-a 10:40:31 --demand-a 20 --supply-b 0:45:10 --demand-b 30 --method pa --chunk-size 20"
)
BLOCKS = 16  # of 2 × 10 points, the last one half full


def sweep(grid=GRID, system=SYSTEM, method=None, **options):
    return pj.sweep(system, grid, method or pj.PA(), **{"chunk_size": 20, **options})


@functools.cache
def plain():
    return sweep()


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
