"""The methods' errors, and error against time. Run `python -m benchmarks.accuracy`."""

import functools
import time
import warnings
from pathlib import Path

import jax
import numpy as np
from numpy.typing import ArrayLike

import pisjax as pj
from benchmarks import peers, timing
from benchmarks.solver import grid
from pisjax._support.errors import require_extra
from pisjax.solver.accuracy import ErrorEstimator
from tests.solver.cases import any_systems, worst_errors

REFERENCE = Path(__file__).parents[1] / "tests" / "data" / "exact.csv"
SHOWN = [(1, 1, 4, 4), (25, 20, 40, 30), (25, 20, 30, 30), (1060, 1050, 400, 400)]
LINE = "LINE, on the M3A model"
ORDERS = (2, 4, 8, 11, 16, 24)


def methods() -> dict[str, pj.Method]:
    """The approximations, the default, and the exact method at each of `ORDERS`, by name."""
    named = {type(m).__name__: m for m in (pj.PA(), pj.EA(), pj.SmoothPH(), pj.M3A())}
    named["Exact()"] = pj.Exact()
    return named | {f"Exact({order})": pj.Exact(order=order) for order in ORDERS}


def error_table() -> None:
    """Relative errors of `lost` against the multiprecision reference values."""
    rows = np.genfromtxt(REFERENCE, delimiter=",", names=True)
    fields = rows.dtype.names[:6]
    system = pj.System(**{name: rows[name] for name in fields})
    shown = [rows[list(fields[:4])].tolist().index(point) for point in SHOWN]
    print("| method |", " | ".join(map(str, SHOWN)), "| worst, loss over 1e-8 | worst of all |")
    print("|---|" + "--:|" * (len(SHOWN) + 2))
    for name, method in methods().items():
        error = np.asarray(pj.solve(system, method).lost) / rows["lost"] - 1
        worst = np.abs(error[rows["lost"] > 1e-8]).max(), np.abs(error).max()
        cells = [f"{x:+.1%}" if abs(x) >= 1e-3 else f"{x:+.0e}" for x in error[shown]]
        cells += [f"{x:.1%}" if x >= 1e-3 else f"{x:.0e}" for x in worst]
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


def random_errors(size: int = 20_000) -> None:
    """The default beside order 11, against order 24, and how often its estimate is too small."""
    system = any_systems(size)
    truth = pj.solve(system, pj.Exact(24))
    parts = {"all": slice(None), "independent": slice(size // 2), "near": slice(size // 2, None)}
    print(f"\n| {size:,} systems | median | 99% | worst | estimate too small |")
    print("|---|--:|--:|--:|--:|")
    estimator = ErrorEstimator(system)
    for name, method in {"Exact()": pj.Exact(), "Exact(11)": pj.Exact(11)}.items():
        found = pj.solve(system, method)
        if not all((x >= 0).all() for x in found.as_dict().values()):
            raise SystemExit(f"{name} gave a result that is negative or NaN.")
        errors = worst_errors(found, truth)
        estimates = worst_errors(jax.tree.map(np.add, truth, estimator.error(found, method)), truth)
        missed = (errors > 1e-8) & (estimates < errors / 2)
        for label, part in parts.items():
            cells = " | ".join(f"{x:.1e}" for x in np.quantile(errors[part], [0.5, 0.99, 1]))
            print(f"| {name}, {label} | {cells} | {missed[part].sum()} |", flush=True)


def error_against_time(path: Path) -> None:
    """Draw the root-mean-square relative error of `lost` on a grid against seconds a point."""
    few, many = grid(4), grid(32)
    truth = np.asarray(pj.solve(few, pj.Exact(order=32)).lost)

    def error(lost: ArrayLike) -> float:
        return float(np.sqrt(np.mean((np.asarray(lost) / truth - 1) ** 2)))

    inputs = peers.line_inputs(few)
    runs = {name: functools.partial(pj.solve, many, m) for name, m in methods().items()}
    seconds = timing.medians(runs | {"LINE": lambda: [peers.line(*x) for x in inputs]}, rounds=3)
    found = {n: (seconds[n] / 32**2, error(pj.solve(few, m).lost)) for n, m in methods().items()}
    found[LINE] = seconds["LINE"] / 4**2, error([peers.line(*x) for x in inputs])
    simulated = []
    for horizon in (3e3, 3e3, 3e4, 3e5):  # the first run compiles
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=pj.AccuracyWarning):  # short runs
            run = pj.simulate(few, horizon=horizon, key=jax.random.key(0), progress=False)
        simulated.append(((time.perf_counter() - start) / 4**2, error(run.mean.lost)))

    figures = require_extra("matplotlib.figure", "bench", "This benchmark")
    figure = figures.Figure(figsize=(7.5, 4.8))
    axes = figure.subplots()
    exact = [found.pop(f"Exact({order})") for order in ORDERS]
    axes.loglog(*np.transpose(exact), "o-", label="Exact, by order")
    axes.loglog(*found.pop("Exact()"), "*", markersize=12, label="the default")
    axes.loglog(*np.transpose(simulated[1:]), "s-", label="simulation of 3e3 to 3e5 lives")
    axes.loglog(*np.transpose(list(found.values())), "D", label="approximations")
    for label, point in (*found.items(), *zip(map(str, ORDERS), exact, strict=True)):
        offset = {"PA": (-17, 0), "EA": (0, 7), "SmoothPH": (-24, -15), LINE: (-60, -15)}
        axes.annotate(label, point, offset.get(label, (6, 3)), textcoords="offset points", size=9)
    axes.set(xlabel="seconds a point", ylabel="relative error of lost demand", ylim=(None, 10))
    axes.grid(alpha=0.3)
    axes.legend(loc="center right")
    figure.savefig(path, dpi=110, bbox_inches="tight", metadata={"Software": None})
    print(f"\nError against time is drawn in {path}")


def main(picture: Path = Path("error-against-time.png")) -> None:
    jax.config.update("jax_enable_x64", True)
    error_table()
    random_errors()
    error_against_time(picture)


if __name__ == "__main__":
    main()
