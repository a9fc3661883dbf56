"""The result of `plan`, in words and as a row."""

import abc
import dataclasses
import math
from collections.abc import Iterator
from typing import Any

from pisjax import fields
from pisjax.backtesting.backtest import Backtest, upper_bound
from pisjax.errors import InputError, in_prose, message_of, named, with_flags
from pisjax.fields import SUPPLIES
from pisjax.fitting import columns
from pisjax.fitting.results import Fit, types_of
from pisjax.model import Performance, values_of
from pisjax.planning.goals import Bounds, Targets
from pisjax.planning.plan import Plan
from pisjax.planning.row import inputs_of
from pisjax.wording import amount, counted, percent

_NOTABLE_ROUNDING = 0.02  # of a supply


def weekly(supply: Any) -> int:
    """A daily supply in whole units a week, rounded up."""
    return math.ceil(7 * float(supply) - 1e-6)


class BesideModelPlan(abc.ABC):
    """A plan that was tested, beside what the model alone would have planned."""

    plan: Plan
    model_plan: Plan

    @property
    def is_tightened(self) -> bool:
        """Whether the tests made the plan differ from the model's own."""
        return self.plan is not self.model_plan

    def explain(self) -> str:
        """Whether the plan holds, how it fares, and what the tests added to the model's own."""
        if not self.model_plan.converged:
            return f"No plan holds, even in the model. {self.model_plan.explain()}"
        return self._explain_tests()

    @abc.abstractmethod
    def _explain_tests(self) -> str:
        """`explain`, where the model has a plan."""


@dataclasses.dataclass(frozen=True, eq=False)
class BacktestedPlan(BesideModelPlan):
    """A plan from records, beside what the model alone would have planned.

    Args:
        plan: The plan to use. Its own targets are those that the model had to be given.
        backtest: How it fares on the recorded demand. None if the records are too coarse for one.
        model_plan, model_backtest: The same for the model's plan at the user's targets.
        fit: The rates and sizes behind both.
        targets, bounds: What the user asked for.
        doubts: Why the plan may not hold in the time ahead, in plain words.
        spread, model_spread: In place of the two backtests, if the records are too coarse: the same
            with each total spread at an even rate. A plan can fail these, but they prove none.
    """

    plan: Plan
    backtest: Backtest | None
    model_plan: Plan
    model_backtest: Backtest | None
    fit: Fit
    targets: Targets
    bounds: Bounds
    doubts: tuple[str, ...]
    spread: Backtest | None = None
    model_spread: Backtest | None = None

    @property
    def holds(self) -> bool | None:
        """Whether the model and the backtest meet every target. None if only the model can say."""
        if not self.plan.converged or (self.spread and not self.spread.meets(self.targets)):
            return False
        return None if self.backtest is None else self.backtest.meets(self.targets)

    def _explain_tests(self) -> str:
        test, model_test = self.backtest or self.spread, self.model_backtest or self.model_spread
        supply = f"Supply {self._supply(self.plan, is_weekly=True)}."
        if test is None or model_test is None:
            return f"{supply} The records cannot test that.{self._oddities()}"
        if not self.targets.as_dict():
            return f"{supply} There is no target for the records to test.{self._oddities()}"
        where = "On the recorded demand" if self.backtest else "Even with the totals spread evenly,"
        model = ""
        if self.is_tightened:
            model = (
                f" The model alone plans {self._supply(self.model_plan)}, which does not hold. "
                f"{where} {_outcome(self.fit, model_test, self.targets)}."
            )
        outcome = _outcome(self.fit, test, self.targets)
        if self.holds is False:
            return (
                "No plan holds, so loosen a target or a bound. The nearest is "
                f"{self._supply(self.plan)}. {where} {outcome}.{model}"
            )
        if self.backtest is None:
            verdict = f"It may well take more. With the totals spread evenly, {outcome}."
        else:
            verdict = f"It holds on the recorded demand, where {outcome}."
            if _misses(test.even, self.targets):
                verdict += " That is with deliveries at random: as an even daily order it misses."
        return f"{supply} {verdict}{model}{self._price()}{self._oddities()}"

    def _price(self) -> str:
        """What the records add to the model's own plan."""
        if not self.is_tightened:
            return ""
        plans = self.plan, self.model_plan
        if fields.is_priced(inputs_of(self.plan)):
            (new, old), words = (float(x.cost) for x in plans), "costs {} a day more"
        else:
            new, old = (float(x.system.supply_a + x.system.supply_b) for x in plans)
            words = "takes {} units a day more"
        if not 0 < old < new:
            return ""
        return f" To hold {words.format(amount(new - old, 3))}, or {percent(new / old - 1, 2)}."

    def _oddities(self) -> str:
        """What a planner would not expect of a cheapest plan."""
        system, text, given = self.plan.system, "", inputs_of(self.plan)
        caps = {name: _cap(name, self.bounds) for name in SUPPLIES}
        if system.demand_b and not system.supply_b and caps["supply_b"]:
            (a, b), costs = types_of(self.fit), [given[name] for name in fields.UNIT_COSTS]
            why = f"at {costs[0]:g} for {a} and {costs[1]:g} for {b} it is cheaper to use {a}"
            if costs[0] == costs[1]:
                why = f"both types have the same cost, {costs[0]:g}, and {a} can serve all requests"
            text += f" It stocks no {b}, because {why}."
        if system.supply_a + system.supply_b < system.demand_a + system.demand_b:
            text += " The supply is under the demand, since some loss is allowed."
        is_limited = any(x.name in given and not x.is_loss_target for x in fields.TARGETS)
        for name, cap in caps.items():
            rate = float(getattr(system, name))
            most = min(cap, (1 + _NOTABLE_ROUNDING) * rate if is_limited else math.inf)
            if weekly(rate) > 7 * most + 1e-6:
                return f"{text} Rounding up every week may break a limit: keep to the daily mean."
        return text

    def _supply(self, plan: Plan, is_weekly: bool = False) -> str:
        rates = [float(getattr(plan.system, name)) for name in SUPPLIES]

        def units(*supplies: float) -> str:
            types = types_of(self.fit)
            each = (
                f"{counted(x, 'unit')} of {name}" for x, name in zip(supplies, types, strict=True)
            )
            return in_prose(each) if len(types) > 1 else counted(supplies[0], "unit")

        daily = f"{units(*rates)} a day"
        return (
            f"{units(*map(weekly, rates))} a week, rounded up from {daily}" if is_weekly else daily
        )

    def as_row(self) -> dict[str, Any]:
        """`Plan.as_row` with the user's own limits, and then the backtest and the fit."""
        row, asked, used = self.plan.as_row(), inputs_of(self.model_plan), inputs_of(self.plan)
        for name in used.keys() - asked.keys():
            del row[name], row[f"price_{name}"]
        row |= asked | {"message": self.explain(), "holds": self.holds}
        for name in SUPPLIES:
            row[f"weekly_{name}"] = weekly(row[name]) if math.isfinite(row[name]) else None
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
                f"spread_{name}": (self.spread, "mean"),
                f"model_spread_{name}": (self.model_spread, "mean"),
            }
            row |= {
                k: x and float(getattr(getattr(x, part), name)) for k, (x, part) in cells.items()
            }
        row["misses"] = " ".join(
            prefix + name
            for prefix in ("", "backtest_", "even_", "model_backtest_", "spread_", "model_spread_")
            for name in fields.missed({x: row[prefix + x] for x in self.targets.as_dict()}, asked)
        )
        row["backtest_draws"] = self.backtest and self.backtest.draws
        row["backtest_warnings"] = " ".join(map(with_flags, self.doubts))
        return _with_fit(row, self.fit)


@dataclasses.dataclass(frozen=True, eq=False)
class NoPlan:
    """What stands for a `BacktestedPlan` where one of several groups cannot be planned."""

    fit: Any
    cause: InputError
    plan = backtest = None
    holds = False

    @property
    def doubts(self) -> tuple[str, ...]:
        return (self.explain(),)

    def explain(self) -> str:
        cause = message_of(self.cause)
        return "Not planned. " + cause + "." * (not cause.endswith("."))

    def as_row(self) -> dict[str, Any]:
        row: dict[str, Any] = {"status": "not planned", "converged": False, "holds": False}
        row["message"] = with_flags(self.explain())
        return _with_fit(row, self.fit) if isinstance(self.fit, Fit) else self.fit.as_dict() | row


def _with_fit(row: dict[str, Any], fit: Fit) -> dict[str, Any]:
    fitted = {
        name: value
        for name, value in fit.as_dict().items()
        if name in columns.ALL and name not in row
        if not name.startswith(SUPPLIES)  # those are today's
    }
    return columns.led_by(fit.group, row | fitted)


def _cap(supply: str, bounds: Bounds) -> float:
    given = values_of(bounds)
    names = (x.name for x in fields.BOUNDS if x.counts == (supply,) and "max" in x.sides)
    return min(float(given.get(name, math.inf)) for name in names)


def _misses(performance: Performance, targets: Targets) -> list[str]:
    return fields.missed(performance.as_dict(), values_of(targets))


def _against(fit: Fit, name: str, value: float, limit: float, high: float = 0.0) -> str:
    return against(fields.in_a_sentence(name, *types_of(fit)), name, value, limit, high)


def against(label: str, name: str, value: float, limit: float, high: float) -> str:
    """One measure beside its target. `high` is what chance may make of it."""
    if name != "age":
        shown, reach, target = percent(value, 3), percent(high, 3), percent(limit, 6)
        target = target[:-1].rstrip("0").rstrip(".") + "%"
    else:
        shown, reach, target = f"{amount(value, 3)} days", amount(high, 3), counted(limit, "day")
    text = f"the {label} is {shown}"
    if value > limit:
        return f"{text} (misses the target of {target})"
    return (
        f"{text} ({f'by chance it may be {reach}, and miss the ' * (high > limit)}target {target})"
    )


def _outcome(fit: Fit, test: Backtest, targets: Targets) -> str:
    return in_prose(
        _against(fit, name, float(getattr(test.mean, name)), float(limit), upper_bound(test, name))
        for name, limit in targets.as_dict().items()
    )


def standing_order_warning(fit: Fit, test: Backtest, targets: Targets) -> Iterator[str]:
    """A warning, if a supply that holds when it comes at random would miss as a standing order."""
    if test.meets(targets) and (names := _misses(test.even, targets)):
        outcome = in_prose(
            _against(fit, x, float(getattr(test.even, x)), float(getattr(targets, x)))
            for x in names
        )
        text = f"If this supply comes as an even daily order, {outcome}."
        if any(x.is_loss_target and x.keyword in names for x in fields.TARGETS):
            text += " To order that way, raise " + named("min_supply_a") + " until it is met."
        yield text
