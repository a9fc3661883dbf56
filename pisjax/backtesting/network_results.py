"""The result of `plan` for a network, in words and as a row."""

import dataclasses
from typing import Any

import numpy as np

from pisjax.backtesting.backtest import Backtest, upper_bound
from pisjax.backtesting.limits import label_of, limits_of, measure, type_of
from pisjax.backtesting.results import BesideModelPlan, against, weekly
from pisjax.errors import in_prose, with_flags
from pisjax.fitting import columns
from pisjax.fitting.network_results import NetworkFit
from pisjax.fitting.results import summary_row
from pisjax.model import values_of
from pisjax.planning.explanation import APPROXIMATE
from pisjax.planning.goals import Targets
from pisjax.planning.network_row import with_columns, with_results
from pisjax.wording import percent


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class TestedPlan(BesideModelPlan):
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

    @property
    def holds(self) -> bool | None:
        """Whether the model and every test meet the targets. None if the records cannot say."""
        tests = filter(None, (self.backtest, self.simulation))
        if not self.plan.converged or not all(test.meets(self.targets) for test in tests):
            return False
        return self.is_provable or None

    def _explain_tests(self) -> str:
        verdicts = {
            True: "The plan holds.",
            None: "The plan may hold.",
            False: "No plan holds, so loosen a target or a bound. The nearest is shown.",
        }
        text = [verdicts[self.holds], *self._outcomes(self.backtest, self.simulation)]
        if self.is_tightened:
            text.append("The model's own plan does not hold, so its targets were tightened.")
            outcomes = self._outcomes(self.model_backtest, self.model_simulation, "For that one, ")
            is_backtest = self.model_backtest and not self.model_backtest.meets(self.targets)
            text.append(outcomes[0 if is_backtest else -1])  # the test that it failed
            new, old = (x.cost or x.system.supply.sum() for x in (self.plan, self.model_plan))
            text += [f"This one costs {percent(new / old - 1, 2)} more."] if 0 < old < new else []
        return " ".join(text + [APPROXIMATE] * self.plan.performance.is_approximate)

    def _outcomes(
        self, backtest: Backtest | None, simulation: Backtest | None, lead: str = ""
    ) -> list[str]:
        """A sentence for each test. Of the types' own losses, it has the closest and any miss."""
        network, sentences = self.plan.system, []
        limits = limits_of(self.targets, network)
        of_types = [name for name in limits if type_of(name) is not None]
        for where, test in (("on the recorded demand", backtest), ("in simulation", simulation)):
            if test is None:
                continue
            reached = {name: upper_bound(test, name) / limits[name] for name in of_types}
            closest = max(reached, key=reached.__getitem__, default=None)
            outcome = in_prose(
                against(label_of(name, network.types), name, measure(test.mean, name), limit, high)
                for name, limit in limits.items()
                if (high := upper_bound(test, name)) > limit
                or name not in of_types
                or name == closest
            )
            text = f"{lead}{where} {outcome or 'no target is missed'}."
            sentences.append(text[0].upper() + text[1:])
        return sentences

    def as_row(self) -> dict[str, Any]:
        """`Plan.as_row` with the user's own targets, and then the tests and the fit."""
        row = dataclasses.replace(self.plan, bounds=self.model_plan.bounds).as_row()
        asked = values_of(self.targets)
        for name, limit in asked.items():
            row[f"tightened_{name}"], row[name] = row[name], float(limit)
            row[f"price_{name}"] *= row[f"tightened_{name}"] / row[name]
        if self.holds is False and self.plan.converged:
            row |= {"status": "failed test", "converged": False}
        row |= {"holds": self.holds, "tightened": self.is_tightened, "message": self.explain()}
        row["model_cost"] = float(self.model_plan.cost)
        for prefix, test in (("simulated", self.simulation), ("backtest", self.backtest)):
            if test is not None:
                row = with_results(row, test.mean, prefix + "_{}")
                row = with_results(row, test.stderr, prefix + "_{}_stderr")
        row["notes"] = " ".join(map(with_flags, self.notes))
        row["warnings"] = " ".join(map(with_flags, self.doubts))
        more = {"model_supply": self.model_plan.system.supply}
        if "max_type_loss" in row["types"][0]:
            more["max_type_loss"] = wanted = self.targets.type_loss
            tightened = np.minimum(self.plan.targets.type_loss, 1) / np.minimum(wanted, 1)
            more["price_max_type_loss"] = self.plan.shadow_prices["type_loss"] * tightened
        if self.fit is None:
            return with_columns(row, more)
        row = with_columns(row | summary_row(self.fit), more)
        for each in row["types"]:
            each["weekly_supply"] = weekly(each["supply"])
        return columns.led_by(self.fit.group, row)
