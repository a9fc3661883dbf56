"""`pisjax restock` on synthetic demand: what its rules do in a fresh year, and its time.

Run it with `python -m benchmarks.restocking`, or with `years`, `limits` or `times` after that for
one part. The sources are those of `demand_sources.py`.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import jax
import numpy as np

import pisjax as pj
from benchmarks.demand_sources import EIGHT_TYPES, HARDER, ONE_TYPE, SOURCES, draw
from benchmarks.processes import PISJAX, run
from pisjax.core.compatibility import RED_CELLS
from pisjax.files.writing import csv_text
from pisjax.restocking.following import follow_rules
from pisjax.restocking.problem import RestockOptions, problem_of
from pisjax.restocking.walk_forward import train_rule
from pisjax.runtime.cores import in_parallel

TARGET = 0.01
HISTORIES, FRESH_YEARS = {1: 8, 8: 4}, 8  # by the number of types; for each history
RECORDED = 365


def table_of(demand: np.ndarray) -> dict[str, np.ndarray]:
    types = RED_CELLS if demand.shape[1] > 1 else ["platelets"]
    dates = np.datetime64("1996-01-01") + np.arange(len(demand)).astype("timedelta64[D]")
    return {"date": dates} | {f"{x} requested": demand[:, i] for i, x in enumerate(types)}


def fresh_years(source: str, means: np.ndarray, life: int, seed: int) -> np.ndarray:
    """The loss over its target, and the outdating, in several years that follow one history.

    Only the rule for the whole history is trained, as `restock` trains it.
    """
    unset = dict.fromkeys(["costs", "order_days", "in_stock", "on_order", "today"])
    asked = RestockOptions(
        **unset, targets=pj.Targets(loss=TARGET), lead_time=1, seed=0, has_rule=False
    )
    substitutes = "red-cells" if len(means) > 1 else None
    rule, found = None, []
    for year in range(FRESH_YEARS):
        demand = draw(source, means, 2 * RECORDED, RECORDED, seed, year)
        fit = pj.fit(table_of(demand), shelf_life=life, substitutes=substitutes, single_units=True)
        question = problem_of(asked, fit, None)
        rule = rule or train_rule(question, RECORDED)
        counts = follow_rules(question.bank, question.days, {RECORDED: rule})
        loss = counts.lost.sum() / demand[RECORDED:].sum()
        found.append(
            (loss / TARGET, counts.outdated.sum() / (counts.issued + counts.outdated).sum())
        )
    return np.array(found)


def table(sources: dict[str, str], banks: list[tuple[np.ndarray, int]]) -> None:
    headings = (f"{len(means)} type{'s' * (len(means) > 1)}, life {life}" for means, life in banks)
    print(f"| Source | {' | '.join(headings)} |\n|---|{'--:|' * len(banks)}")
    for source, title in sources.items():
        cells = []
        for means, life in banks:
            cases = [(source, means, life, 100 + x) for x in range(HISTORIES[len(means)])]
            loss, expired = np.concatenate(list(in_parallel(lambda x: fresh_years(*x), cases))).T
            cells.append(f"{loss.mean():.2f}; {np.mean(loss <= 1):.0%}; {expired.mean():.1%}")
        print(f"| {title} | {' | '.join(cells)} |", flush=True)


def years() -> None:
    print("The mean loss over its target; the years that hold; the supply that expires\n")
    table(SOURCES, [(means, life) for means in (ONE_TYPE, EIGHT_TYPES) for life in (4, 35)])


def limits() -> None:
    table(HARDER, [(ONE_TYPE, 4), (ONE_TYPE, 35)])


def times() -> None:
    print("| `pisjax restock`, cold | s | GB |\n|---|--:|--:|")
    cases = {
        "three years of one type": (ONE_TYPE, 3, "--shelf-life=4"),
        "ten times the days": (ONE_TYPE, 30, "--shelf-life=4"),
        "ten times the units": (10 * ONE_TYPE, 3, "--shelf-life=4"),
        "three years of eight types": (EIGHT_TYPES, 3, "--shelf-life=35 --substitutes=red-cells"),
    }
    with tempfile.TemporaryDirectory() as folder:
        for title, (means, length, flags) in cases.items():
            columns = table_of(draw("season", means, 365 * length, 365, 0))
            rows = (
                dict(zip(columns, map(str, x), strict=True))
                for x in zip(*columns.values(), strict=True)
            )
            (path := Path(folder, "records.csv")).write_text(csv_text(rows))
            used = run([*PISJAX, "restock", path, "--lead-time=1", "--max-loss=1%", *flags.split()])
            print(f"| {title} | {used.seconds:.0f} | {used.megabytes / 1000:.2f} |", flush=True)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", pj.ModelWarning)
    for name in sys.argv[1:] or ("years", "limits", "times"):
        {"years": years, "limits": limits, "times": times}[name]()
        print()
