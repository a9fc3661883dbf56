"""A differentiable solver for two perishable inventories with one-way substitution."""

import importlib as _importlib
import time as _time
from typing import TYPE_CHECKING, Any

_IMPORTED_AT = _time.time()

# `report` is a package as well. Importing it now makes the name the function's for good.
from pisjax.report import report as report  # noqa: E402

# Everything else is imported when it is first used, so that `pisjax --help` does not wait for JAX.
_HOMES = {
    "analysis.accuracy": "choose_order estimate_error trusted_digits",
    "analysis.solve": "solve",
    "errors": "AccuracyWarning FileError InputError ModelWarning",
    "fitting.backtest": "Backtest backtest",
    "fitting.backtested": "BacktestedPlan",
    "fitting.planned": "plan",
    "fitting.results": "Estimate Finding Fit Replay",
    "fitting.run": "fit",
    "methods.base": "Method",
    "methods.ea": "EA",
    "methods.exact": "Exact",
    "methods.m3a": "M3A",
    "methods.pa": "PA",
    "methods.phase_type": "PhaseType",
    "methods.smooth_ph": "SmoothPH",
    "model": "Environment Performance System",
    "planning.goals": "Bounds Costs Targets Uncertainty",
    "planning.optimize": "optimize",
    "planning.plan": "Plan Status",
    "planning.studies": "Effect Sensitivities TradeOff sensitivities tradeoff",
    "simulation.run": "Simulation simulate",
    "sweeps.run": "sweep",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
_MODULES = ("distributions", "fluid", "markov", "plots", "shelf")

__all__ = sorted([*_HOME_OF, *_MODULES, "report"])

if TYPE_CHECKING:
    from pisjax import (
        distributions as distributions,
        fluid as fluid,
        markov as markov,
        plots as plots,
        shelf as shelf,
    )
    from pisjax.analysis.accuracy import (
        choose_order as choose_order,
        estimate_error as estimate_error,
        trusted_digits as trusted_digits,
    )
    from pisjax.analysis.solve import solve as solve
    from pisjax.errors import (
        AccuracyWarning as AccuracyWarning,
        FileError as FileError,
        InputError as InputError,
        ModelWarning as ModelWarning,
    )
    from pisjax.fitting.backtest import Backtest as Backtest, backtest as backtest
    from pisjax.fitting.backtested import BacktestedPlan as BacktestedPlan
    from pisjax.fitting.planned import plan as plan
    from pisjax.fitting.results import (
        Estimate as Estimate,
        Finding as Finding,
        Fit as Fit,
        Replay as Replay,
    )
    from pisjax.fitting.run import fit as fit
    from pisjax.methods.base import Method as Method
    from pisjax.methods.ea import EA as EA
    from pisjax.methods.exact import Exact as Exact
    from pisjax.methods.m3a import M3A as M3A
    from pisjax.methods.pa import PA as PA
    from pisjax.methods.phase_type import PhaseType as PhaseType
    from pisjax.methods.smooth_ph import SmoothPH as SmoothPH
    from pisjax.model import (
        Environment as Environment,
        Performance as Performance,
        System as System,
    )
    from pisjax.planning.goals import (
        Bounds as Bounds,
        Costs as Costs,
        Targets as Targets,
        Uncertainty as Uncertainty,
    )
    from pisjax.planning.optimize import optimize as optimize
    from pisjax.planning.plan import Plan as Plan, Status as Status
    from pisjax.planning.studies import (
        Effect as Effect,
        Sensitivities as Sensitivities,
        TradeOff as TradeOff,
        sensitivities as sensitivities,
        tradeoff as tradeoff,
    )
    from pisjax.simulation.run import Simulation as Simulation, simulate as simulate
    from pisjax.sweeps.run import sweep as sweep

    __version__: str
else:

    def __getattr__(name: str) -> Any:
        if name in _HOME_OF:
            value = getattr(_importlib.import_module(f"pisjax.{_HOME_OF[name]}"), name)
        elif name == "__version__":
            value = _importlib.import_module("pisjax.version").version()
        elif name in _MODULES or name == "model":
            value = _importlib.import_module(f"pisjax.{name}")
        else:
            raise AttributeError(f"module 'pisjax' has no attribute {name!r}")
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
