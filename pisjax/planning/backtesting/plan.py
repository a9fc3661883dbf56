"""`plan`: from records to a supply that would have held on them."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pisjax._support.cores import in_parallel
from pisjax._support.errors import InputError
from pisjax._support.messages import message_of, with_flags
from pisjax._support.progress import progress_bar
from pisjax.model import checks, fields
from pisjax.model.by_type import shelves_of
from pisjax.model.defaults import with_safe_defaults
from pisjax.model.fields import DEMANDS, SIZES, STANDARD_ERRORS
from pisjax.model.goals import KINDS, Bounds, Costs, Targets, Uncertainty
from pisjax.model.network import Network, by_type
from pisjax.model.system import checked, values_of
from pisjax.planning.backtesting.backtest import LEVEL, Backtest, history_of, run_backtest
from pisjax.planning.backtesting.demand_process import ModelDemand
from pisjax.planning.backtesting.results import BacktestedPlan, PlanWithTests, TestedPlan, with_fit
from pisjax.planning.backtesting.tightening import Trial, tighten
from pisjax.planning.backtesting.verdict import caveats_of
from pisjax.planning.optimize import optimize, refuse_for_a_network
from pisjax.planning.plan import Plan, on_host, with_error_estimate
from pisjax.records.fitting.estimate import FitOptions
from pisjax.records.fitting.fit import fit_groups, require_no_reading, warn_and_key_by_group
from pisjax.records.fitting.results import Fit, NetworkFit, system_of, types_of
from pisjax.records.options import as_list
from pisjax.records.sources import Sources
from pisjax.solver.methods.base import Method


def plan(
    records: Sources | Fit | NetworkFit | Network,
    costs: Costs,
    targets: Targets | None = None,
    *,
    bounds: Bounds | None = None,
    confidence: float | None = None,
    method: Method | None = None,
    tolerance: float | None = None,
    seed: int = 0,
    **options: Any,
) -> Any:
    """Fit the records, find the cheapest supply, and tighten it until it holds on those records.

    The model's targets are never loosened: a short history that lost nothing proves little.

    Named types with substitutes have safe defaults, which the result's `notes` list. Each type with
    no target of its own gets `Targets.loss`, and `Targets.substitution` is 5%; 1 lifts either. If
    the types cost the same and `Costs.substituted` is left out, that is a tenth of a unit's cost.

    Args:
        records: As for `fit`, or a `Fit` that has a shelf life. They need no supply.
            Or a `Network`, whose plan is then tested by simulation alone.
        costs, targets, bounds: As for `optimize`, with single numbers, in days.
        confidence: The chance with which each target must hold in the model, given the errors of
            the fitted demand. By default, the demand is taken as exact.
        method, tolerance: As for `optimize`.
        seed: Of the backtest's draws.
        options: The keywords of `fit`, such as `type_a` and `shelf_life`. Also any size, such as
            `delivery_size_a`, to use in place of the fitted one.

    Returns:
        A `BacktestedPlan`. Check its `holds`. With `by`, a dict of them, as from `fit`. A group
        that cannot be planned has `holds` False, `plan` None, and the cause in `explain()`.

        A network, or records with `substitutes`, give a `TestedPlan`. It must hold in a simulation
        too.

    Warns:
        ModelWarning: For each of its `doubts`, and for each group that cannot be planned.
    """
    sizes = {k: x for k in SIZES.values() if (x := options.pop(k, None)) is not None}
    goals = costs, targets or Targets(), bounds or Bounds()
    if isinstance(records, Network | NetworkFit) or options.get("substitutes"):
        refuse_for_a_network(**sizes, confidence=confidence, tolerance=tolerance)
    else:  # before the long read
        goals = costs, _by_letter(goals[1], records, options), goals[2]
        pairs = zip(KINDS.items(), goals, strict=False)
        values = values_of(*(checked(name, goal, kind) for (name, kind), goal in pairs)) | sizes
        for name, x in (
            values | ({} if confidence is None else {"confidence": confidence})
        ).items():
            checks.setting(fields.FIELDS[name].named, x, fields.FIELDS[name].rule)
    keywords = {"method": method, "tolerance": tolerance}
    planner = functools.partial(_tested_plan, goals, keywords, sizes, confidence, seed)
    if isinstance(records, Fit | NetworkFit | Network):
        require_no_reading(options)
        fits: list[Any] = [records]
    else:
        reading = FitOptions.of("plan", options, method=method, confidence=confidence or LEVEL)
        fits = fit_groups(records, reading, with_loss=False)
    each = for_each_group(planner, fits, "Planning")
    groups = [(getattr(x.fit, "group", {}), x, x.doubts) for x in each]
    return warn_and_key_by_group(groups, options.get("by"))


def _by_letter(targets: Targets, records: Any, options: Mapping[str, Any]) -> Targets:
    """The targets of two named types, with any `type_loss` as `loss_a` and `loss_b`."""
    checks.require_type("targets", targets, Targets)
    names = [
        ", ".join(
            as_list(getattr(records, name) if isinstance(records, Fit) else options.get(name))
        )
        for name in ("type_a", "type_b")
    ]
    if targets.type_loss is None or not all(names):
        return targets
    losses = by_type(fields.TYPE_LOSS.named, targets.type_loss, names, math.inf)
    changes: dict[str, Any] = {"type_loss": None}
    for name, loss in zip(("loss_a", "loss_b"), losses.T, strict=True):
        if getattr(targets, name) is None and np.isfinite(loss).all():
            changes[name] = loss
    return dataclasses.replace(targets, **changes)


def _tested_plan(
    goals: tuple[Costs, Targets, Bounds],
    keywords: dict[str, Any],
    sizes: dict[str, Any],
    confidence: float | None,
    seed: int,
    source: Any,
) -> PlanWithTests:
    """The model's plan for a fit or a network, tightened until it holds in all its tests.

    Records give a backtest. A network is also simulated, since its model can understate the loss.
    `keywords` are those of `optimize`.
    """
    fit, seed = None if isinstance(source, Network) else source, checks.whole("seed", seed, 0)
    # Today's supply plays no part, however large it is.
    system = system_of(fit, ["demand"]).replace(**sizes) if fit else source
    (costs, targets, bounds), is_network = goals, isinstance(system, Network)
    safe = with_safe_defaults(
        costs,
        targets,
        _named_types(source),
        shelves_of(system).substitutes,
        by_letter=not is_network,
    )
    costs, targets = safe.costs, safe.targets
    if confidence is not None:
        errors = zip(STANDARD_ERRORS, (getattr(fit, x).stderr for x in DEMANDS), strict=True)
        keywords = keywords | {"uncertainty": Uncertainty(**dict(errors), confidence=confidence)}

    def planned(targets: Targets, bounds: Bounds) -> Plan:
        return on_host(optimize(system, costs, targets, bounds=bounds, **keywords))

    model_plan = planned(targets, bounds)
    if model_plan.cost.shape:
        raise InputError("plan takes one network, and one number a type for each goal")
    histories = functools.lru_cache(1)(functools.partial(history_of, source, system, seed))
    history = histories(0) if fit else None
    kinds = ["simulation"] if is_network else []
    if history and history.can_run and math.isfinite(model_plan.cost):
        kinds.insert(0, "spread" if history.why_unproven and not is_network else "backtest")

    def tested(draw_set: int, supplied: Any) -> list[Backtest]:
        def run(kind: str) -> Backtest:
            is_drawn = kind == "simulation"
            demand = (
                ModelDemand(shelves_of(supplied), seed, draw_set)
                if is_drawn
                else histories(draw_set)
            )
            return run_backtest(demand, supplied, targets, LEVEL)

        with progress_bar("Testing"):
            return list(in_parallel(run, kinds))

    first = final = Trial(model_plan, tested(0, model_plan.system))
    if model_plan.converged and kinds:
        final = tighten(first, targets, model_plan.bounds, planned, tested)  # type: ignore[arg-type]
    chosen = with_error_estimate(final.plan)
    found: dict[str, Any] = {"plan": chosen, "model_plan": chosen if final is first else model_plan}
    for prefix, trial in (("", final), ("model_", first)):
        tests = {"backtest": None} | dict(zip(kinds, trial.tests, strict=True))
        found |= {prefix + kind: test for kind, test in tests.items()}
    found |= {"fit": fit, "targets": model_plan.targets, "doubts": (), "notes": safe.notes}
    result: Any
    if is_network:
        is_provable = not (history and history.why_unproven)
        result = TestedPlan(**found, is_provable=is_provable, defaulted=safe.defaulted)
    else:
        result = BacktestedPlan(**found, bounds=bounds)
    return dataclasses.replace(result, doubts=tuple(caveats_of(result, history)))


def _named_types(source: Fit | NetworkFit | Network) -> tuple[str, ...] | None:
    """The types' names, or None for one product and for the model's roles A and B."""
    if not isinstance(source, Fit):
        return source.types
    return types_of(source) if source.type_a and source.type_b else None


@dataclasses.dataclass(frozen=True, eq=False)
class NoPlan:
    """What stands for a plan or a rule where one of several groups has none."""

    fit: Any
    cause: InputError
    plan = backtest = None
    holds = False

    @property
    def doubts(self) -> tuple[str, ...]:
        return (self.explain(),)

    def explain(self) -> str:
        cause = message_of(self.cause)
        return "Not planned. " + cause + ("" if cause.endswith(".") else ".")

    def as_row(self) -> dict[str, Any]:
        row: dict[str, Any] = {"status": "not planned", "converged": False, "holds": False}
        row["message"] = with_flags(self.explain())
        return with_fit(row, self.fit) if isinstance(self.fit, Fit) else self.fit.as_dict() | row


def for_each_group(answer: Callable[[Any], Any], fits: Sequence[Any], title: str) -> list[Any]:
    """`answer` of each fit, or a `NoPlan` with the cause."""
    each: list[Any] = []
    with progress_bar(title, len(fits)) as advance:
        for fit in fits:
            try:
                each.append(answer(fit))
            except InputError as error:
                each.append(NoPlan(fit, error))
            advance(1)
    causes = [found.cause for found in each if isinstance(found, NoPlan)]
    if len(causes) == len(each) and len(set(map(message_of, causes))) == 1:
        raise causes[0]  # the fault is the request's, not a group's
    return each
