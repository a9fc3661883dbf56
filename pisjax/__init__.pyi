from . import daily as daily
from ._support.errors import (
    AccuracyWarning as AccuracyWarning,
    FileError as FileError,
    InputError as InputError,
    ModelWarning as ModelWarning,
)
from ._support.version import __version__ as __version__
from .model.goals import (
    Bounds as Bounds,
    Costs as Costs,
    Targets as Targets,
    Uncertainty as Uncertainty,
)
from .model.network import Network as Network, NetworkPerformance as NetworkPerformance
from .model.system import Environment as Environment, Performance as Performance, System as System
from .planning.backtesting.backtest import Backtest as Backtest, backtest as backtest
from .planning.backtesting.plan import plan as plan
from .planning.backtesting.results import BacktestedPlan as BacktestedPlan, TestedPlan as TestedPlan
from .planning.optimize import optimize as optimize
from .planning.plan import Plan as Plan
from .planning.status import Status as Status
from .planning.studies import (
    Effect as Effect,
    Sensitivities as Sensitivities,
    TradeOff as TradeOff,
    sensitivities as sensitivities,
    tradeoff as tradeoff,
)
from .planning.sweeps.run import sweep as sweep
from .records.fitting.fit import fit as fit
from .records.fitting.results import (
    Estimate as Estimate,
    Finding as Finding,
    Fit as Fit,
    NetworkFit as NetworkFit,
    Replay as Replay,
)
from .reporting import plots as plots
from .reporting.page import report as report
from .restocking.outcomes import RestockingOutcome as RestockingOutcome
from .restocking.restock import restock as restock
from .restocking.results import Restocking as Restocking
from .restocking.rules.morning import Order as Order, order as order
from .restocking.rules.rule import RestockingRule as RestockingRule
from .solver import distributions as distributions, fluid as fluid, markov as markov, shelf as shelf
from .solver.accuracy import estimate_error as estimate_error, trusted_digits as trusted_digits
from .solver.methods.base import Method as Method
from .solver.methods.ea import EA as EA
from .solver.methods.exact import Exact as Exact
from .solver.methods.m3a import M3A as M3A
from .solver.methods.pa import PA as PA
from .solver.methods.phase_type import PhaseType as PhaseType
from .solver.methods.smooth_ph import SmoothPH as SmoothPH
from .solver.orders import choose_order as choose_order
from .solver.simulation.run import Simulation as Simulation, simulate as simulate
from .solver.solve import solve as solve
