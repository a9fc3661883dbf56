"""The result of `plan`: whether it holds, and its row."""

import abc
import dataclasses
import itertools
import math
from typing import Any

import numpy as np

from pisjax._support.messages import with_flags
from pisjax.model import fields
from pisjax.model.by_type import shelves_of
from pisjax.model.fields import SUPPLIES
from pisjax.model.goals import Bounds, Targets
from pisjax.model.system import values_of
from pisjax.planning.backtesting.backtest import Backtest
from pisjax.planning.backtesting.verdict import tests_of, verdict_of, weekly
from pisjax.planning.plan import Plan
from pisjax.planning.row import with_columns, with_results
from pisjax.records.fitting import columns
from pisjax.records.fitting.results import Fit, NetworkFit, summary_row


class PlanWithTests(abc.ABC):
    """A plan that was tested, beside what the model alone would have planned."""

    plan: Plan
    model_plan: Plan
    fit: Any
    targets: Targets
    doubts: tuple[str, ...]

    @property
    def is_tightened(self) -> bool:
        """Whether the tests made the plan differ from the model's own."""
        return self.plan is not self.model_plan

    @property
    def holds(self) -> bool | None:
        """Whether the model and every test meet the targets. None if the records cannot say."""
        tests = tests_of(self)
        if not self.plan.converged or not all(x.meets(self.targets) for x in tests.values()):
            return False
        if "backtest" in tests or self.fit is None:
            return True
        return None

    def explain(self) -> str:
        """Whether the plan holds, how it fares, and what the tests added to the model's own."""
        if not self.model_plan.converged:
            return f"No plan holds, even in the model. {self.model_plan.explain()}"
        return verdict_of(self)

    def as_row(self) -> dict[str, Any]:
        """`Plan.as_row` with the user's own limits, and then the tests and the fit."""
        plan: Any = self.plan
        prices = dict(plan.shadow_prices)
        for name, asked in self.targets.as_dict().items():  # the model's moves in proportion
            used = getattr(plan.targets, name)
            prices[name] = prices[name] * np.divide(
                used, asked, np.ones_like(used), where=used < np.inf
            )
        asked = {"targets": self.targets, "bounds": self.model_plan.bounds, "shadow_prices": prices}
        row = dataclasses.replace(plan, **asked).as_row()
        row |= {f"tightened_{name}": float(x) for name, x in values_of(plan.targets).items()}
        row |= {"message": with_flags(self.explain()), "holds": self.holds}
        row |= {"tightened": self.is_tightened, "model_cost": float(self.model_plan.cost)}
        return self._with_tests(
            with_columns(row, {"model_supply": shelves_of(self.model_plan.system).supply})
        )

    @abc.abstractmethod
    def _with_tests(self, row: dict[str, Any]) -> dict[str, Any]:
        """The row with the columns that are this kind of plan's own."""


@dataclasses.dataclass(frozen=True, eq=False)
class BacktestedPlan(PlanWithTests):
    """A plan from records, beside what the model alone would have planned.

    Args:
        plan: The plan to use. Its own targets are those that the model had to be given.
        backtest: How it fares on the recorded demand. None if the records are too coarse for one.
        model_plan, model_backtest: The same for the model's plan at the user's targets.
        fit: The rates and sizes behind both.
        targets, bounds: What the user asked for, with the default targets of named types.
        doubts: Why the plan may not hold in the time ahead, in plain words.
        spread, model_spread: In place of the two backtests, if the records are too coarse: the same
            with each total spread at an even rate. A plan can fail these, but they prove none.
        notes: The defaults that the goals were given.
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
    notes: tuple[str, ...] = ()

    def _with_tests(self, row: dict[str, Any]) -> dict[str, Any]:
        for name in SUPPLIES:
            row[f"weekly_{name}"] = weekly(row[name]) if math.isfinite(row[name]) else None
        if self.holds is False and self.plan.converged:
            row |= {"status": "failed backtest", "converged": False}
        cells = {
            "backtest_{}": (self.backtest, "mean"),
            "backtest_{}_low": (self.backtest, "low"),
            "backtest_{}_high": (self.backtest, "high"),
            "even_{}": (self.backtest, "even"),
            "model_backtest_{}": (self.model_backtest, "mean"),
            "spread_{}": (self.spread, "mean"),
            "model_spread_{}": (self.model_spread, "mean"),
        }
        for target, (column, (test, part)) in itertools.product(fields.TARGETS, cells.items()):
            name = target.keyword
            row[column.format(name)] = test and float(getattr(getattr(test, part), name))
        row["misses"] = " ".join(
            prefix + name
            for prefix in ("", "backtest_", "even_", "model_backtest_", "spread_", "model_spread_")
            for name in fields.missed({x: row[prefix + x] for x in self.targets.as_dict()}, row)
        )
        row["backtest_draws"] = self.backtest and self.backtest.draws
        row["backtest_warnings"] = " ".join(map(with_flags, self.doubts))
        return with_fit(row, self.fit)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class TestedPlan(PlanWithTests):
    """A network's plan and its tests, beside what the model alone would have planned.

    Args:
        plan: The `Plan` to use. Its own targets are those that the model had to be given.
        simulation: How it fares with the model's demand, as a `Backtest`.
        backtest: How it fares on the recorded demand, if there are records.
        model_plan, model_simulation, model_backtest: The same for the model's plan at the user's
            targets.
        fit: The rates and sizes behind both, if they come from records.
        targets: What is asked for.
        is_provable: False if the records are too coarse to show that a plan holds.
        notes: What was assumed.
        doubts: Why the plan may not hold in the time ahead.
        defaulted: The places of the types whose target for the loss is the default one.
    """

    __test__ = False  # for pytest, which goes by the name

    plan: Any
    simulation: Backtest
    backtest: Backtest | None
    model_plan: Any
    model_simulation: Backtest
    model_backtest: Backtest | None
    fit: NetworkFit | None
    targets: Targets
    is_provable: bool
    notes: tuple[str, ...]
    doubts: tuple[str, ...]
    defaulted: tuple[int, ...] = ()

    def _with_tests(self, row: dict[str, Any]) -> dict[str, Any]:
        # The rows may be read again with another target, which a default must then follow.
        for place, each in enumerate(row["types"] if self.defaulted else ()):
            each["loss_target"] = each["max_type_loss"]
            if place in self.defaulted:
                each["max_type_loss"] = None
        if self.holds is False and self.plan.converged:
            row |= {"status": "failed test", "converged": False}
        for prefix, test in (("simulated", self.simulation), ("backtest", self.backtest)):
            if test is not None:
                row = with_results(row, test.mean, prefix + "_{}")
                row = with_results(row, test.stderr, prefix + "_{}_stderr")
        row["notes"] = " ".join(map(with_flags, self.notes))
        row["warnings"] = " ".join(map(with_flags, self.doubts))
        if self.fit is None:
            return with_columns(row, {})
        for each in row["types"]:
            each["weekly_supply"] = weekly(each["supply"])
        return columns.with_leading_columns(
            self.fit.group, with_columns(row | summary_row(self.fit), {})
        )


def with_fit(row: dict[str, Any], fit: Fit) -> dict[str, Any]:
    fitted = {
        name: value
        for name, value in fit.as_dict().items()
        if name in columns.ALL and name not in row
        if not name.startswith(SUPPLIES)  # those are today's
    }
    return columns.with_leading_columns(fit.group, row | fitted)
