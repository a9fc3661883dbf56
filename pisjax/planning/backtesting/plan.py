"""`plan`: from records to a supply that holds on them, and on average in the years to come."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, overload

import numpy as np

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.notices import raise_warnings
from pisjax._support.progress import progress_bar
from pisjax.model import checks, fields
from pisjax.model.fields import SIZES
from pisjax.model.goals import Bounds, Costs, Targets
from pisjax.model.network import Network, by_type
from pisjax.model.system import checked, values_of
from pisjax.planning.backtesting.backtest import LEVEL
from pisjax.planning.backtesting.results import (
    BacktestedPlan,
    NoPlan,
    TestedPlan,
)
from pisjax.planning.backtesting.trials import PlanRequest, tested_plan
from pisjax.planning.groups import for_each_group
from pisjax.planning.optimize import check_reserve, refuse_for_a_network
from pisjax.records.fitting.estimate import FitOptions
from pisjax.records.fitting.fit import fit_groups, keyed_by_group, require_no_reading
from pisjax.records.fitting.results import Fit, NetworkFit
from pisjax.records.options import OneOrMore, as_list
from pisjax.records.sources import Sources
from pisjax.solver.methods.base import Method

GroupPlan = BacktestedPlan | TestedPlan | NoPlan
ByGroup = dict[str, GroupPlan] | dict[tuple[str, ...], GroupPlan]


@overload
def plan(
    records: Fit,
    costs: Costs,
    targets: Targets | None = None,
    **keywords: Any,
) -> BacktestedPlan: ...


@overload
def plan(
    records: NetworkFit | Network,
    costs: Costs,
    targets: Targets | None = None,
    **keywords: Any,
) -> TestedPlan: ...


@overload
def plan(
    records: Sources,
    costs: Costs,
    targets: Targets | None = None,
    *,
    by: None = None,
    substitutes: None = None,
    **keywords: Any,
) -> BacktestedPlan: ...


@overload
def plan(
    records: Sources,
    costs: Costs,
    targets: Targets | None = None,
    *,
    by: None = None,
    substitutes: str | Mapping[str, OneOrMore],
    **keywords: Any,
) -> TestedPlan: ...


@overload
def plan(
    records: Sources,
    costs: Costs,
    targets: Targets | None = None,
    *,
    by: OneOrMore,
    **keywords: Any,
) -> ByGroup: ...


def plan(
    records: Sources | Fit | NetworkFit | Network,
    costs: Costs,
    targets: Targets | None = None,
    *,
    bounds: Bounds | None = None,
    reserve: bool = False,
    reserve_age: float | Mapping[str, float] | None = None,
    confidence: float | None = None,
    method: Method | None = None,
    tolerance: float | None = None,
    as_recorded: bool = False,
    seed: int = 0,
    **options: Any,
) -> GroupPlan | ByGroup:
    """Fit the records, find the cheapest supply, and tighten it until it holds in its tests.

    It must hold on the recorded demand, and on average over synthetic years that swing likewise.

    The model's targets are never loosened: a short history that lost nothing proves little.

    Named types with substitutes have safe defaults, which the result's `notes` list. Each type with
    no target of its own gets `Targets.loss`, and `Targets.substitution` is 5%; 1 lifts either. If
    the types cost the same and `Costs.substituted` is left out, that is a tenth of a unit's cost.

    Args:
        records: As for `fit`, or a `Fit` that has a shelf life. They need no supply.
            Or a `Network`, whose plan is then tested by simulation alone.
        costs, targets, bounds: As for `optimize`, with single numbers, in days.
        reserve: Whether to choose the reserve ages too, as in `optimize`.
        reserve_age: One to hold. In a network, one number is for all the shelves of last resort.
        confidence: The chance with which each target must hold in the model, given the errors of
            the fitted demand. By default, the demand is taken as exact.
        method, tolerance: As for `optimize`.
        as_recorded: Whether to plan for the recorded days alone. Such a plan is cheaper, and often
            misses its targets in the next year.
        seed: Of the tests' draws.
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
    check_reserve(reserve)
    if reserve and reserve_age is not None:
        raise InputError("give " + named("reserve") + " or " + named("reserve_age") + ", not both")
    sizes = {name: options.pop(name, None) for name in SIZES.values()}
    request = PlanRequest(
        costs=costs,
        targets=targets or Targets(),
        bounds=bounds or Bounds(),
        sizes={name: size for name, size in sizes.items() if size is not None},
        reserve=reserve,
        reserve_age=reserve_age,
        confidence=confidence,
        method=method,
        tolerance=tolerance,
        seed=seed,
        as_recorded=bool(as_recorded),
    )
    # The request is checked before the records are read, which can take long.
    if isinstance(records, Network | NetworkFit) or options.get("substitutes"):
        refuse_for_a_network(**sizes, confidence=confidence, tolerance=tolerance)
    elif isinstance(records, Fit):
        request = _checked_for_a_pair(request, records.type_a, records.type_b)
    else:
        request = _checked_for_a_pair(request, options.get("type_a"), options.get("type_b"))

    results: Sequence[BacktestedPlan | TestedPlan | NoPlan]
    if isinstance(records, Fit | NetworkFit | Network):
        require_no_reading(options)
        with progress_bar("Planning"):
            results = [tested_plan(request, records)]
    else:
        reading = FitOptions.of("plan", options, method=method, confidence=confidence or LEVEL)
        fits = fit_groups(records, reading, with_loss=False)
        results = for_each_group(fits, functools.partial(tested_plan, request), NoPlan, "Planning")
    raise_warnings(notice.of_group(x.group) for x in results for notice in x.notices)
    return keyed_by_group([(x.group, x) for x in results], options.get("by"))


def _checked_for_a_pair(
    request: PlanRequest, type_a: OneOrMore | None, type_b: OneOrMore | None
) -> PlanRequest:
    """A request for one or two types, whose goals must be single numbers."""
    checks.require_type("targets", request.targets, Targets)
    names = [", ".join(as_list(type_a)), ", ".join(as_list(type_b))]
    targets = request.targets
    if targets.type_loss is not None and all(names):
        targets = _with_lettered_losses(targets, names)
    values = values_of(
        checked("costs", request.costs, Costs),
        checked("targets", targets, Targets),
        checked("bounds", request.bounds, Bounds),
    )
    values.update(request.sizes)
    if request.reserve_age is not None:
        values["reserve_age"] = request.reserve_age
    if request.confidence is not None:
        values["confidence"] = request.confidence
    for name, value in values.items():
        checks.setting(fields.FIELDS[name].named, value, fields.FIELDS[name].rule)
    return dataclasses.replace(request, targets=targets)


def _with_lettered_losses(targets: Targets, names: Sequence[str]) -> Targets:
    """The targets of two named types, with `type_loss` moved into `loss_a` and `loss_b`."""
    values = targets.as_dict()
    losses = by_type(fields.TYPE_LOSS.named, values.pop("type_loss"), names, math.inf)
    for name, loss in zip(("loss_a", "loss_b"), losses.T, strict=True):
        if np.isfinite(loss).all():
            values.setdefault(name, loss)
    return Targets(**values)
