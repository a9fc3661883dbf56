"""The plan for one fit or network: the model's own, its tests, and tighter plans until one holds.

The tests and the tightening work by type, with a `Limit` for each target. `_Planner` alone turns
those into the keywords that a `Plan` shows to its user.
"""

import dataclasses
import functools
import math
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from pisjax._support.cores import in_parallel
from pisjax._support.errors import InputError
from pisjax._support.progress import progress_bar
from pisjax.model import checks
from pisjax.model.by_type import Shelves, as_keywords, shelves_of, types_in
from pisjax.model.defaults import SafeGoals, with_safe_defaults
from pisjax.model.fields import STANDARD_ERRORS
from pisjax.model.goals import Bounds, Costs, Targets, Uncertainty
from pisjax.model.network import Network, reserve_ages_by_type
from pisjax.model.resolved import limits_of
from pisjax.model.system import System
from pisjax.planning.backtesting.backtest import (
    LEVEL,
    Backtest,
    TestKind,
    history_of,
    run_backtest,
)
from pisjax.planning.backtesting.demand_process import DemandProcess, History, Limits, ModelDemand
from pisjax.planning.backtesting.doubts import warnings_about
from pisjax.planning.backtesting.fresh_years import FreshYears, can_draw_years
from pisjax.planning.backtesting.results import BacktestedPlan, TestedPlan
from pisjax.planning.backtesting.tightening import Trial, tighten
from pisjax.planning.optimize import optimize, optimize_near
from pisjax.planning.plan import Plan, compiling_error_estimate, on_host, with_error_estimate
from pisjax.planning.row import goals_of
from pisjax.records.fitting.results import Fit, NetworkFit
from pisjax.records.streams import Records
from pisjax.solver.methods.base import Method


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class PlanRequest:
    """The arguments of `plan` that hold for every group. `sizes` replace the fitted ones."""

    costs: Costs
    targets: Targets
    bounds: Bounds
    sizes: Mapping[str, float]
    reserve: bool
    reserve_age: float | Mapping[str, float] | None
    confidence: float | None
    method: Method | None
    tolerance: float | None
    seed: int
    as_recorded: bool


def tested_plan(
    request: PlanRequest, source: Fit | NetworkFit | Network
) -> BacktestedPlan | TestedPlan:
    """The model's plan for a fit or a network, tightened until it holds in all its tests.

    Records give a backtest, and fresh years. A network is also simulated, since its model can
    understate the loss.
    """
    seed = checks.whole("seed", request.seed, 0)
    system: System | Network
    if isinstance(source, Network):
        fit, system = None, source
    else:  # today's supply plays no part, however large it is
        fit, system = source, source.system_with(["demand"]).replace(**request.sizes)
    if isinstance(system, Network) and request.reserve_age is not None:
        system = system.replace(reserve_age=reserve_ages_by_type(system, request.reserve_age))
    elif request.reserve_age is not None:
        system = system.replace(reserve_age=checks.real("reserve_age", request.reserve_age))
    shelves, is_pair = shelves_of(system), isinstance(source, Fit)
    safe = with_safe_defaults(
        request.costs, request.targets, _named_types(source), shelves.substitutes, by_letter=is_pair
    )
    planner = _Planner(request, system, safe, _uncertainty(fit, request.confidence))
    model_plan = planner.model_plan
    if model_plan.cost.shape:
        raise InputError("plan takes one network, and one number a type for each goal")
    limits = limits_of(safe.targets, system)
    records = fit.records if fit else None
    tester = _Tester(records, shelves, limits, seed, not is_pair, request.as_recorded)

    first = final = tester.first_trial(model_plan)
    if model_plan.converged and first.tests:
        final = tighten(first, limits, planner.tightened, tester.tests)
    if final.plan is model_plan:
        first = final
    elif first.meets(limits):  # on its rough draws, and then it failed on others
        first = Trial(model_plan, tester.tests(1, model_plan))
    result = _as_result(first, final, fit, tester.history, safe, request.bounds)
    return dataclasses.replace(
        result, notices=(*safe.notices, *warnings_about(result, tester.history))
    )


def _named_types(source: Fit | NetworkFit | Network) -> tuple[str, ...] | None:
    """The types' names, or None for one product and for the model's roles A and B."""
    if not isinstance(source, Fit):
        return source.types
    return source.by_type.names if source.type_a and source.type_b else None


def _uncertainty(fit: Fit | NetworkFit | None, confidence: float | None) -> Uncertainty | None:
    """The errors of a fit's demands, if a confidence is asked for."""
    if fit is None or confidence is None:
        return None
    pairs = zip(STANDARD_ERRORS, fit.by_type.demand, strict=False)  # one product has no B
    errors = {name: estimate.stderr for name, estimate in pairs if estimate}
    return Uncertainty(**errors, confidence=confidence)


@dataclasses.dataclass(eq=False)
class _Planner:
    """The model's plans for one system or network."""

    request: PlanRequest
    system: System | Network
    goals: SafeGoals
    uncertainty: Uncertainty | None

    @functools.cached_property
    def model_plan(self) -> Plan:
        """The plan at the user's own targets."""
        with compiling_error_estimate(self.system, self.request.method, self.request.reserve):
            return self._optimize(self.goals.targets, self.request.bounds)

    def tightened(self, limits: Limits, least_supply: Float[np.ndarray, " types"] | None) -> Plan:
        """The plan for other limits, and for a higher least supply if one is given."""
        types, bounds = types_in(self.system), self.model_plan.bounds
        if least_supply is not None:
            goals, least = goals_of(self.model_plan), {}
            for type_, supply in enumerate(np.minimum(least_supply, goals.upper)):
                # A and B keep a fixed supply in a field of its own.
                if types or goals.lower[type_] < goals.upper[type_]:
                    least["min_supply", type_] = supply
            bounds = dataclasses.replace(bounds, **as_keywords(types, least))
        targets = Targets(**as_keywords(types, limits))
        if isinstance(self.system, Network):  # whose search from its guesses takes seconds
            plan = optimize_near(self.model_plan, targets, bounds, self.request.method)
            if plan.converged:
                return on_host(plan)
        return self._optimize(targets, bounds)

    def _optimize(self, targets: Targets, bounds: Bounds) -> Plan:
        plan = optimize(
            self.system,
            self.goals.costs,
            targets,
            bounds=bounds,
            uncertainty=self.uncertainty,
            reserve=self.request.reserve,
            method=self.request.method,
            tolerance=self.request.tolerance,
        )
        return on_host(plan)


class _Tester:
    """The tests of plans for some shelves: on their records, in fresh years and in simulation.

    Attributes:
        history: The recorded demand with the first set of draws, if there are records.
    """

    def __init__(
        self,
        records: Records | None,
        shelves: Shelves,
        limits: Limits,
        seed: int,
        simulates: bool,
        as_recorded: bool,
    ) -> None:
        self._limits, self._seed, self._simulates = limits, seed, simulates
        self._is_searching = False
        self.history: History | None = None
        if records is not None:
            self._history_at = functools.lru_cache(1)(
                functools.partial(history_of, records, shelves, seed)
            )
            self.history = self._history_at(0)
        self._years = None
        if self.history and limits and not as_recorded and can_draw_years(self.history):
            self._years = FreshYears(self.history, seed)

    def first_trial(self, plan: Plan) -> Trial:
        """The model's own plan. If a search will follow, its simulation is only a rough one."""
        self._is_searching = self._simulates and bool(plan.converged and self._limits)
        return Trial(plan, self.tests(0, plan), is_chosen_by_test=self._is_searching)

    def tests(self, draw_set: int, plan: Plan) -> dict[TestKind, Backtest]:
        """Each test that the plan can have, on one set of random draws."""
        demands: dict[TestKind, DemandProcess] = {}
        if self.history and self.history.can_run and math.isfinite(plan.cost):
            demands["spread" if self.history.why_unproven else "backtest"] = self._history_at(
                draw_set
            )
        if self._simulates:
            is_rough = self._is_searching and draw_set == 0
            demands["simulation"] = ModelDemand(
                shelves_of(plan.system), self._seed, draw_set, is_rough
            )
        if self._years and math.isfinite(plan.cost):
            demands["fresh years"] = self._years

        def run(demand: DemandProcess) -> Backtest:
            return run_backtest(demand, plan.system, self._limits, LEVEL)

        with progress_bar("Testing"):
            return dict(zip(demands, list(in_parallel(run, list(demands.values()))), strict=True))


def _as_result(
    first: Trial,
    final: Trial,
    fit: Fit | NetworkFit | None,
    history: History | None,
    goals: SafeGoals,
    bounds: Bounds,
) -> BacktestedPlan | TestedPlan:
    """The model's trial and the final one as the result of `plan`, as yet without its notices."""
    plan = with_error_estimate(final.plan)
    model_plan = plan if final is first else first.plan
    if isinstance(fit, Fit):
        return BacktestedPlan(
            plan=plan,
            backtest=final.tests.get("backtest"),
            spread=final.tests.get("spread"),
            model_plan=model_plan,
            model_backtest=first.tests.get("backtest"),
            model_spread=first.tests.get("spread"),
            fresh_years=final.tests.get("fresh years"),
            model_fresh_years=first.tests.get("fresh years"),
            fit=fit,
            targets=first.plan.targets,
            bounds=bounds,
        )
    is_provable = history is None or not history.why_unproven
    on_records: TestKind = "backtest" if is_provable else "spread"
    return TestedPlan(
        plan=plan,
        simulation=final.tests["simulation"],
        backtest=final.tests.get(on_records),
        model_plan=model_plan,
        model_simulation=first.tests["simulation"],
        model_backtest=first.tests.get(on_records),
        fresh_years=final.tests.get("fresh years"),
        model_fresh_years=first.tests.get("fresh years"),
        fit=fit,
        targets=first.plan.targets,
        is_provable=is_provable,
        defaulted=goals.defaulted,
    )
