"""`plan`: from records to a supply that would have held on them."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

from pisjax import checks, fields
from pisjax.analysis import accuracy
from pisjax.cores import in_background
from pisjax.errors import InputError, in_prose, named, with_flags
from pisjax.fields import DEMANDS, SIZES, STANDARD_ERRORS, SUPPLIES
from pisjax.fitting import columns
from pisjax.fitting.backtest import Backtest, History, reached
from pisjax.fitting.results import Fit, type_names
from pisjax.fitting.run import fit_each, keyed
from pisjax.fitting.sources import Sources
from pisjax.fitting.tightening import Trial, tighten
from pisjax.methods.base import Method
from pisjax.methods.exact import Exact
from pisjax.model import System, checked, unchecked, values_of
from pisjax.planning.goals import Bounds, Costs, Targets, Uncertainty
from pisjax.planning.optimize import optimize
from pisjax.planning.plan import Plan, doubts_of, inputs_of, on_host, with_error
from pisjax.progress import progress_bar

_LEVEL = 0.95  # of the backtest's intervals
_SENSITIVE = 1.5  # of a target, at one standard error more demand
_IN_THE_DEMAND = ("bursts", "regular", "weekdays", "swings")  # what a backtest takes as it is


@dataclasses.dataclass(frozen=True, eq=False)
class BacktestedPlan:
    """A plan from records, beside what the model alone would have planned.

    Args:
        plan: The plan to use. Its own targets are those that the model had to be given.
        backtest: How it fares on the recorded demand. None if the records are too coarse for one.
        model_plan, model_backtest: The same for the model's plan at the user's targets.
        fit: The rates and sizes behind both.
        targets, bounds: What the user asked for.
        doubts: Why the plan may not hold in the time ahead, in plain words.
    """

    plan: Plan
    backtest: Backtest | None
    model_plan: Plan
    model_backtest: Backtest | None
    fit: Fit
    targets: Targets
    bounds: Bounds
    doubts: tuple[str, ...]

    @property
    def holds(self) -> bool | None:
        """Whether the model and the backtest meet every target. None if only the model can say."""
        if not self.plan.converged:
            return False
        return None if self.backtest is None else self.backtest.meets(self.targets)

    @property
    def is_tightened(self) -> bool:
        """Whether the records made the plan differ from the model's own."""
        return self.plan is not self.model_plan

    def explain(self) -> str:
        """What the model alone would have planned, what the records added, and what that costs."""
        if not self.model_plan.converged:
            return f"No plan holds, even in the model. {self.model_plan.explain()}"
        model = f"The model alone plans {self._supply(self.model_plan)}."
        if self.backtest is None or self.model_backtest is None:
            return f"{model} The records cannot test that."
        if not self.targets.as_dict():
            return f"{model} There is no target for the records to test."
        model += f" On the recorded demand that gives {self._outcome(self.model_backtest)}"
        if not self.is_tightened and self.holds:
            return f"{model}, so it holds as it is.{self._oddities()}"
        final = f"{self._supply(self.plan)}, which gives {self._outcome(self.backtest)}"
        if not self.holds:
            nearest = f"The nearest is {final}. " if self.is_tightened else ""
            return f"No plan holds. {model}. {nearest}Loosen a target or a bound."
        more, before = float(self.plan.cost - self.model_plan.cost), float(self.model_plan.cost)
        price = f" That costs {more:,.3g} a day more, or {more / before:.1%}." if before else ""
        return f"{model}. The records call for {final}.{price}{self._oddities()}"

    def _oddities(self) -> str:
        """What a planner would not expect of a cheapest plan."""
        system, text = self.plan.system, ""
        if system.demand_b and not system.supply_b:
            a, b = type_names(self.fit.type_a, self.fit.type_b)
            text += f" It stocks no {b}: at these costs, serving all from {a} is cheaper."
        if system.supply_a + system.supply_b < system.demand_a + system.demand_b:
            text += " The supply is under the demand, since some loss is allowed."
        return text

    def _supply(self, plan: Plan) -> str:
        a, b = (f"{float(getattr(plan.system, name)):,.5g}" for name in SUPPLIES)
        if self.fit.records and not self.fit.records.has_b:
            return f"{a} units a day"
        type_a, type_b = type_names(self.fit.type_a, self.fit.type_b)
        return f"{a} units of {type_a} and {b} of {type_b} a day"

    def _outcome(self, test: Backtest) -> str:
        parts = []
        for name, limit in self.targets.as_dict().items():
            scale, unit = (100, "%") if fields.FIELDS[name].unit == "share" else (1, "")
            value, high = (scale * x for x in (getattr(test.mean, name), reached(test, name)))
            doubt = (
                f", which may be {high:.3g}{unit} by chance"
                if value <= scale * limit < high
                else ""
            )
            parts.append(f"{name} {value:.3g}{unit}{doubt} (target {scale * limit:.6g}{unit})")
        return in_prose(parts)

    def as_row(self) -> dict[str, Any]:
        """`Plan.as_row` with the user's own limits, and then the backtest and the fit."""
        row, asked, used = self.plan.as_row(), inputs_of(self.model_plan), inputs_of(self.plan)
        for name in used.keys() - asked.keys():
            del row[name], row[f"price_{name}"]
        row |= asked | {"message": self.explain(), "holds": self.holds}
        if self.holds is False and self.plan.converged:
            row |= {"status": "failed backtest", "converged": False}
        row["tightened"] = self.is_tightened
        row |= {f"model_{x}": float(getattr(self.model_plan.system, x)) for x in SUPPLIES}
        row["model_cost"] = float(self.model_plan.cost)
        for target in fields.TARGETS:
            if target.name in asked:  # the model's target moves in proportion to the user's
                row[f"price_{target.name}"] *= used[target.name] / asked[target.name]
                row[f"tightened_{target.name}"] = used[target.name]
        for name in (target.keyword for target in fields.TARGETS):
            cells = {
                f"backtest_{name}": (self.backtest, "mean"),
                f"backtest_{name}_low": (self.backtest, "low"),
                f"backtest_{name}_high": (self.backtest, "high"),
                f"even_{name}": (self.backtest, "even"),
                f"model_backtest_{name}": (self.model_backtest, "mean"),
            }
            row |= {
                k: x and float(getattr(getattr(x, part), name)) for k, (x, part) in cells.items()
            }
        row["backtest_draws"] = self.backtest and self.backtest.draws
        row["backtest_warnings"] = " ".join(map(with_flags, self.doubts))
        fitted = {
            name: value
            for name, value in self.fit.as_dict().items()
            if name in columns.ALL and name not in row
            if not name.startswith(SUPPLIES)  # those are today's
        }
        return columns.led_by(self.fit.group, row | fitted)


def plan(
    records: Sources | Fit,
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

    Args:
        records: As for `fit`, or a `Fit` that has a shelf life. They need no supply.
        costs, targets, bounds: As for `optimize`, with single numbers, in days.
        confidence: The chance with which each target must hold in the model, given the errors of
            the fitted demand. By default, the demand is taken as exact.
        method, tolerance: As for `optimize`.
        seed: Of the backtest's draws.
        options: The keywords of `fit`, such as `type_a` and `shelf_life`. Also any size, such as
            `delivery_size_a`, to use in place of the fitted one.

    Returns:
        A `BacktestedPlan`. Check its `holds`. With `by`, a dict of them, as from `fit`.

    Warns:
        ModelWarning: For each of its `doubts`.
    """
    each = plan_each(
        records,
        costs,
        targets,
        bounds=bounds,
        confidence=confidence,
        method=method,
        tolerance=tolerance,
        seed=seed,
        **options,
    )
    return keyed([(found.fit, found, found.doubts) for found in each], options.get("by"))


def plan_each(
    records: Sources | Fit,
    costs: Costs,
    targets: Targets | None,
    *,
    bounds: Bounds | None,
    confidence: float | None,
    method: Method | None,
    tolerance: float | None,
    seed: int,
    **options: Any,
) -> list[BacktestedPlan]:
    """`plan` as a list, with no warnings of its doubts."""
    costs = checked("costs", costs, Costs)
    targets = checked("targets", targets or Targets(), Targets)
    bounds = checked("bounds", bounds or Bounds(), Bounds)
    sizes = {k: x for k in SIZES.values() if (x := options.pop(k, None)) is not None}
    values = values_of(costs, targets, bounds) | sizes
    if confidence is not None:
        values["confidence"] = confidence
    for name, value in values.items():  # before the long read
        checks.setting(fields.FIELDS[name].named, value, fields.FIELDS[name].rule)
    if isinstance(records, Fit):
        if options:
            raise InputError(named(next(iter(options))) + " is for reading records, not for a Fit")
        fits = [records]
    else:
        options |= {"method": method, "confidence": confidence or _LEVEL, "is_solved": False}
        fits = fit_each(records, **options)
    systems = [fit.system.replace(**sizes) for fit in fits]
    goals: dict[str, Any] = {"costs": costs, "method": method, "tolerance": tolerance}
    each = []
    with progress_bar("Planning", len(fits)) as advance:
        for fit, system in zip(fits, systems, strict=True):
            if confidence is not None:
                errors = (getattr(fit, name).stderr for name in DEMANDS)
                given = dict(zip(STANDARD_ERRORS, errors, strict=True))
                goals["uncertainty"] = Uncertainty(**given, confidence=confidence)
            each.append(_one(fit, system, targets, bounds, goals, seed))
            advance(1)
    return each


def _one(
    fit: Fit, system: System, targets: Targets, bounds: Bounds, goals: dict[str, Any], seed: int
) -> BacktestedPlan:
    def planned(targets: Targets, bounds: Bounds) -> Plan:
        return on_host(optimize(system, targets=targets, bounds=bounds, **goals))

    history = History(fit, system, seed)
    if not history.obstacle:
        in_background(history.prepare)
    with accuracy.rehearsing(system, goals["method"]):
        first = planned(targets, bounds)
    if history.obstacle or not math.isfinite(first.cost):
        first = with_error(first)
        untested = [f"The plan is the model's alone: {history.obstacle}."] * bool(history.obstacle)
        doubts = (*untested, *_doubts(fit, first, is_tested=False))
        return BacktestedPlan(first, None, first, None, fit, targets, bounds, doubts)

    def tested(system: System) -> Backtest:
        return history.test(system, targets, _LEVEL)

    model = final = Trial(first, tested(first.system))
    if first.converged:
        final = tighten(model, targets, bounds, planned, tested)
    chosen = with_error(final.plan)
    doubts = (
        *history.weaknesses(targets.as_dict()),
        *_doubts(fit, chosen, is_tested=True),
        *_margin(fit, chosen, targets),
        *[_UNSETTLED] * (not final.test.is_settled),
    )
    first = chosen if final is model else first
    return BacktestedPlan(chosen, final.test, first, model.test, fit, targets, bounds, doubts)


_UNSETTLED = (
    "Supply and demand are so close that the shelves take longer to settle than the backtest could "
    "run, so it may be further off than its intervals say."
)


def _margin(fit: Fit, plan: Plan, targets: Targets) -> Iterator[str]:
    """With a long life, the error of the fitted demand can matter more than all else."""
    if plan.uncertainty is not None or not plan.converged or not plan.order:
        return
    rates = {name: getattr(fit, name) for name in DEMANDS}
    more = {name: rate.value + rate.stderr for name, rate in rates.items()}
    found = accuracy.Judge(unchecked(plan.system, **more)).result(Exact(int(plan.order)))
    losses = (own.keyword for own in fields.TARGETS if own.serves)
    ratios = [getattr(found, name) / x for name in losses if (x := getattr(targets, name))]
    if max(ratios, default=0) > _SENSITIVE:
        share = sum(more.values()) / sum(rate.value for rate in rates.values()) - 1
        yield (
            f"The records fix the demand only to about {share:.1%}. With that much more, the model "
            f"loses {max(ratios):.2g} times the target. To allow for it, give a "
            + named("confidence")
            + " such as 95%."
        )


def _doubts(fit: Fit, plan: Plan, is_tested: bool) -> Iterator[str]:
    """The findings that neither a size nor the backtest has answered."""
    for finding in fit.findings:
        if finding.kind == "trend" and finding.rate in DEMANDS:
            yield "A trend makes this history a poor guide. " + finding.message
        elif not (
            finding.is_modelled
            or finding.kind in ("trend", "ordering")  # of today's supply, which the plan replaces
            or (finding.rate in SUPPLIES and finding.kind == "regular")
            or (is_tested and finding.rate in DEMANDS and finding.kind in _IN_THE_DEMAND)
        ):
            yield finding.message
    if plan.converged and not is_tested:
        yield from ("In the model, " + doubt for doubt in doubts_of(plan))
