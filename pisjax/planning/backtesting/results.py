"""The result of `plan`: a plan and its tests, or what stands for a group that has none."""

import abc
import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

from pisjax._support.errors import InputError
from pisjax._support.notices import Notice, WithNotices, warning
from pisjax.model.by_type import types_in
from pisjax.model.goals import Bounds, Targets
from pisjax.model.resolved import Limit, limits_of
from pisjax.planning.backtesting import rows
from pisjax.planning.backtesting.backtest import Backtest, TestKind, is_within
from pisjax.planning.backtesting.verdict import verdict_of
from pisjax.planning.groups import not_planned
from pisjax.planning.plan import Plan
from pisjax.records.fitting.results import Fit, NetworkFit


class PlanWithTests(WithNotices, abc.ABC):
    """A plan that was tested, beside what the model alone would have planned."""

    plan: Plan
    model_plan: Plan
    fit: Fit | NetworkFit | None
    targets: Targets

    @property
    @abc.abstractmethod
    def tests(self) -> dict[TestKind, Backtest]:
        """The tests that the plan has had, by kind, with any on the records first."""

    @property
    @abc.abstractmethod
    def model_tests(self) -> dict[TestKind, Backtest]:
        """The tests that the model's own plan has had, by kind, with any on the records first."""

    @abc.abstractmethod
    def as_row(self) -> dict[str, Any]:
        """`Plan.as_row` with the user's own limits, and then the tests and the fit."""

    @property
    def types(self) -> tuple[str, ...]:
        """The name of each type. A single product has one, which may be empty."""
        if self.fit is None:
            return types_in(self.plan.system) or ()
        return self.fit.by_type.names

    @property
    def group(self) -> Mapping[str, str]:
        """With `by`, the value of each such column."""
        return {} if self.fit is None else self.fit.group

    @functools.cached_property
    def limits(self) -> dict[Limit, float]:
        """The user's targets, by measure and by the place of the type."""
        return limits_of(self.targets, self.plan.system)

    @property
    def is_tightened(self) -> bool:
        """Whether the tests made the plan differ from the model's own."""
        return self.plan is not self.model_plan

    @property
    def holds(self) -> bool | None:
        """Whether the model and every test meet the targets. None if the records cannot say."""
        if not self.plan.converged:
            return False
        if not all(is_within(test, self.limits) for test in self.tests.values()):
            return False
        if "backtest" in self.tests or self.fit is None:
            return True
        return None

    def explain(self, time_unit: str = "day") -> str:
        """Whether the plan holds, how it fares, and what the tests added to the model's own.

        Args:
            time_unit: What to call the unit of the shelf life.
        """
        if not self.model_plan.converged:
            return f"No plan holds, even in the model. {self.model_plan.explain(time_unit)}"
        return verdict_of(self, time_unit)


def _those_run(tests: Mapping[TestKind, Backtest | None]) -> dict[TestKind, Backtest]:
    return {kind: test for kind, test in tests.items() if test is not None}


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class BacktestedPlan(PlanWithTests):
    """A plan from records, beside what the model alone would have planned.

    Args:
        plan: The plan to use. Its own targets are those that the model had to be given.
        backtest: How it fares on the recorded demand. None if the records are too coarse for one.
        model_plan, model_backtest: The same for the model's plan at the user's targets.
        fit: The rates and sizes behind both.
        targets, bounds: What the user asked for, with the default targets of named types.
        spread, model_spread: In place of the two backtests, if the records are too coarse: the same
            with each total spread at an even rate. A plan can fail these, but they prove none.
        fresh_years, model_fresh_years: How the two plans fare on average over synthetic years that
            swing as the records do. None with `as_recorded`, or for short or coarse records.
        notices: The defaults that the goals were given, and why the plan may not hold in the time
            ahead. `notes` has the messages of the first, and `doubts` those of the second.
    """

    plan: Plan
    backtest: Backtest | None
    model_plan: Plan
    model_backtest: Backtest | None
    fit: Fit
    targets: Targets
    bounds: Bounds
    spread: Backtest | None
    model_spread: Backtest | None
    fresh_years: Backtest | None = None
    model_fresh_years: Backtest | None = None
    notices: tuple[Notice, ...] = ()

    @property
    def tests(self) -> dict[TestKind, Backtest]:
        return _those_run(
            {"backtest": self.backtest, "spread": self.spread, "fresh years": self.fresh_years}
        )

    @property
    def model_tests(self) -> dict[TestKind, Backtest]:
        return _those_run(
            {
                "backtest": self.model_backtest,
                "spread": self.model_spread,
                "fresh years": self.model_fresh_years,
            }
        )

    def as_row(self) -> dict[str, Any]:
        """`Plan.as_row` with the user's own limits, and then the tests and the fit."""
        return rows.backtested_row(self)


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
        defaulted: The places of the types whose target for the loss is the default one.
        fresh_years, model_fresh_years: How the two plans fare on average over synthetic years that
            swing as the records do. None with `as_recorded`, or for short or coarse records.
        notices: The defaults that the goals were given, and why the plan may not hold in the time
            ahead. `notes` has the messages of the first, and `doubts` those of the second.
    """

    __test__ = False  # for pytest, which goes by the name

    plan: Plan
    simulation: Backtest
    backtest: Backtest | None
    model_plan: Plan
    model_simulation: Backtest
    model_backtest: Backtest | None
    fit: NetworkFit | None
    targets: Targets
    is_provable: bool
    defaulted: tuple[int, ...]
    fresh_years: Backtest | None = None
    model_fresh_years: Backtest | None = None
    notices: tuple[Notice, ...] = ()

    @property
    def tests(self) -> dict[TestKind, Backtest]:
        return self._by_kind(self.backtest, self.simulation, self.fresh_years)

    @property
    def model_tests(self) -> dict[TestKind, Backtest]:
        return self._by_kind(self.model_backtest, self.model_simulation, self.model_fresh_years)

    def _by_kind(
        self, on_records: Backtest | None, simulated: Backtest, fresh: Backtest | None
    ) -> dict[TestKind, Backtest]:
        kind: TestKind = "backtest" if self.is_provable else "spread"
        return _those_run({kind: on_records, "simulation": simulated, "fresh years": fresh})

    def as_row(self) -> dict[str, Any]:
        """`Plan.as_row` with the user's own limits, and then the tests and the fit."""
        return rows.network_row(self)


@dataclasses.dataclass(eq=False)
class NoPlan(WithNotices):
    """What stands for a plan where one of several groups has none.

    Args:
        fit: The group's fit.
        cause: Why it could not be planned, which is also its one warning.
    """

    fit: Fit | NetworkFit
    cause: InputError
    plan = backtest = None
    holds = False

    def __post_init__(self) -> None:
        self.notices = (warning("not-planned", self.explain()),)

    @property
    def types(self) -> tuple[str, ...]:
        """The name of each type."""
        return self.fit.by_type.names

    @property
    def group(self) -> Mapping[str, str]:
        """The value of each column of `by`."""
        return self.fit.group

    def explain(self) -> str:
        """That the group is not planned, and why."""
        return not_planned(self.cause)

    def as_row(self) -> dict[str, Any]:
        """The status and the cause, with the columns of the fit."""
        return rows.unplanned_row(self)
