"""`pisjax restock` on synthetic demand: what its rules do in a fresh year, and its time.

Run it with `python -m benchmarks.restocking`, or with `years`, `limits`, `features` or `times`
after that for one part. The sources are those of `demand_sources.py`.
"""

import functools
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np

import pisjax as pj
from benchmarks.demand_sources import EIGHT_TYPES, HARDER, ONE_TYPE, SOURCES, draw
from benchmarks.processes import PISJAX, run
from pisjax._support.cores import in_parallel
from pisjax._support.row_formats import csv_text
from pisjax.model.compatibility import RED_CELLS
from pisjax.records.groups import read_groups
from pisjax.records.options import RecordOptions
from pisjax.restocking.following import follow_rules
from pisjax.restocking.goals import LOW_NIGHTS
from pisjax.restocking.options import RestockOptions, checked_settings
from pisjax.restocking.problem import problem_of
from pisjax.restocking.trials import Trials

TARGET = 0.01
HISTORIES, FRESH_YEARS = {1: 8, 8: 4}, 8  # by the number of types; for each history
RECORDED = 365
FEATURES: dict[str, dict[str, Any]] = {
    "No delivery on Sundays or German holidays": {"delivery_days": "mon-sat", "holidays": "DE-NW"},
    "Lives of 2 to 5 days": {"shelf_life": "2-5"},
    "Returns of 8%": {"returns": 0.08},
    "Packs of 6": {"pack": 6},
    "A least stock of 6": {"min_stock": 6},
}
FEATURES["All of these"] = {name: x for each in FEATURES.values() for name, x in each.items()}
RED_CELL_FLAGS = "--shelf-life=35 --substitutes=red-cells"
EVERY_FLAG = (
    "--delivery-days=mon-sat --holidays=DE-NW --returns=8% --pack=2 --min-stock=1 "
    "--daily={folder}/daily.csv --workbook={folder}/morning.xlsx"
)
RESULT_HEADINGS = "Mean loss over its target | Years that hold | Supply that expires"


def table_of(demand: np.ndarray) -> dict[str, np.ndarray]:
    """Demand of shape (days, types) as the columns of a table of records."""
    types = RED_CELLS if demand.shape[1] > 1 else ["platelets"]
    dates = np.datetime64("1996-01-01") + np.arange(len(demand)).astype("timedelta64[D]")
    return {"date": dates} | {f"{x} requested": demand[:, i] for i, x in enumerate(types)}


def fresh_years(
    source: str, means: np.ndarray, life: int, seed: int, count: int = FRESH_YEARS, **settings: Any
) -> np.ndarray:
    """The loss over its target, the outdating, and the low nights over theirs, in several years.

    They follow one history. Only the rule for all of that is trained, as `restock` trains it.
    """
    substitutes = "red-cells" if len(means) > 1 else None
    bank = checked_settings({"shelf_life": life, "lead_time": 1} | settings)
    rule, found = None, []
    for year in range(count):
        demand = draw(source, means, 2 * RECORDED, RECORDED, seed, year)
        (records,) = read_groups(table_of(demand), RecordOptions(substitutes=substitutes))
        asked = RestockOptions(goals={"max_loss": TARGET}, settings=bank, seed=year)
        problem = problem_of(asked, records)
        rule = rule or Trials(problem, RECORDED).best()[0].rule
        counts = follow_rules(problem, {RECORDED: rule}).counts
        loss = counts.lost.sum() / demand[RECORDED:].sum()
        expired = counts.outdated.sum() / (counts.issued - counts.returned + counts.outdated).sum()
        low = np.mean(counts.stock < settings.get("min_stock", 0))
        found.append((loss / TARGET, expired, low / LOW_NIGHTS))
    return np.array(found)


def table(sources: dict[str, str], banks: list[tuple[np.ndarray, int]]) -> None:
    """Print a row for each source of demand and each bank, given as its mean demands and life."""
    print(f"| Source | Types | Life | {RESULT_HEADINGS} |\n|---|--:|--:|--:|--:|--:|")
    for source, title in sources.items():
        for means, life in banks:
            seeds = range(100, 100 + HISTORIES[len(means)])
            found = in_parallel(functools.partial(fresh_years, source, means, life), seeds)
            cells = _cells(np.concatenate(list(found)))
            print(f"| {title} | {len(means)} | {life} | {cells} |", flush=True)


def years() -> None:
    table(SOURCES, [(means, life) for means in (ONE_TYPE, EIGHT_TYPES) for life in (4, 35)])
    print("\nSmall banks\n")
    table(SOURCES, [(ONE_TYPE / 50, 14), (EIGHT_TYPES / 20, 35)])


def limits() -> None:
    table(HARDER, [(ONE_TYPE, 4), (ONE_TYPE, 35)])


def features() -> None:
    print(f"| Setting, for one type | {RESULT_HEADINGS} |\n|---|--:|--:|--:|")
    rows = [(title, 4, settings) for title, settings in FEATURES.items()]
    for title, life, settings in [*rows, ("A life of 1 day", 1, {})]:
        cases = [(source, ONE_TYPE, life, 100 + x) for source in SOURCES for x in range(2)]
        found = in_parallel(lambda x, settings=settings: fresh_years(*x, **settings), cases)
        print(f"| {title} | {_cells(np.concatenate(list(found)))} |", flush=True)


def _cells(years: np.ndarray) -> str:
    loss, expired, low = years.T
    holds = (loss <= 1) & (low <= 1)
    return f"{loss.mean():.2f} | {holds.mean():.0%} | {expired.mean():.1%}"


def times() -> None:
    print("| `pisjax restock`, cold | s | GB |\n|---|--:|--:|")
    cases = {
        "three years of one type": (ONE_TYPE, 3, "--shelf-life=4"),
        "ten times the days": (ONE_TYPE, 30, "--shelf-life=4"),
        "ten times the units": (10 * ONE_TYPE, 3, "--shelf-life=4"),
        "three years of eight types": (EIGHT_TYPES, 3, RED_CELL_FLAGS),
        "a twentieth of their units": (EIGHT_TYPES / 20, 3, RED_CELL_FLAGS),
        "the same, with lives of 20 to 35 days": (
            EIGHT_TYPES / 20,
            3,
            "--shelf-life=20-35 --substitutes=red-cells",
        ),
        "one type, with every setting": (ONE_TYPE, 3, f"{EVERY_FLAG} --shelf-life=2-5"),
        "ten times its days": (ONE_TYPE, 30, f"{EVERY_FLAG} --shelf-life=2-5"),
        "eight types, with every setting": (
            EIGHT_TYPES,
            3,
            f"{EVERY_FLAG} --shelf-life=3-5 --substitutes=platelets",
        ),
    }
    with tempfile.TemporaryDirectory() as folder:
        for title, (means, length, flags) in cases.items():
            columns = table_of(draw("season", means, 365 * length, 365, 0))
            rows = (
                dict(zip(columns, map(str, x), strict=True))
                for x in zip(*columns.values(), strict=True)
            )
            path = Path(folder, "records.csv")
            path.write_text(csv_text(rows))
            command = [*PISJAX, "restock", path, "--lead-time=1", "--max-loss=1%"]
            used = run([*command, *flags.format(folder=folder).split()])
            print(f"| {title} | {used.seconds:.0f} | {used.megabytes / 1000:.2f} |", flush=True)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", pj.ModelWarning)
    for name in sys.argv[1:] or ("years", "limits", "features", "times"):
        {"years": years, "limits": limits, "features": features, "times": times}[name]()
        print()
