"""The result of `plan`, in words and as a row."""

import dataclasses
from typing import Any

from pisjax import fields
from pisjax.errors import in_prose, with_flags
from pisjax.fields import SUPPLIES
from pisjax.fitting import columns
from pisjax.fitting.backtest import Backtest, reached
from pisjax.fitting.results import Fit, type_names
from pisjax.planning.goals import Bounds, Targets
from pisjax.planning.plan import Plan, inputs_of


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
