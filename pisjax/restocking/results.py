"""What `restock` returns."""

import dataclasses
import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np

from pisjax.core.errors import in_prose, with_flags
from pisjax.core.text import WEEKDAYS, amount, counted, percent
from pisjax.core.type_names import TypeDict
from pisjax.files.writing import Path, csv_text, for_excel, json_text, write_text
from pisjax.fitting.columns import with_leading_columns
from pisjax.fitting.results import Fit, NetworkFit
from pisjax.planning.resolved import Limit
from pisjax.records.streams import day_name
from pisjax.records.vocabulary import ISSUES_CAUTION
from pisjax.restocking.caveats import caveats_of_rule, misses, why_infeasible
from pisjax.restocking.following import recent_on
from pisjax.restocking.outcomes import MEASURES, RestockingOutcome, outcome_of
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.rule import RestockingRule
from pisjax.restocking.rule_table import rule_rows
from pisjax.restocking.walk_forward import WalkForward

HEADLINES = ("loss", "outdating", "substitution")


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Restocking:
    """A restocking rule, and how it does on days that it has not seen.

    Args:
        rule: Trained on all the records, or as it was given.
        heldout: The outcome of those days, or None if the records are too short. For a trained rule
            it is that of the same training on earlier days alone.
        constant: That of the best constant order on the same days, chosen on the same earlier ones.
            None too if no target or cost asks for demand to be served.
        is_heldout: False if a given rule could only be tested on days that it was trained on.
        holds: Whether `heldout` meets every target. None if there is no target, or no test.
        feasible: False if no rule meets the targets, and `rule` is only the nearest.
        recent_demand: The rule's running mean on the morning of `today`.
        order, order_date: With `in_stock`, the units of each type to order next, and the day.
            None if the rule is not feasible.
        fit: The records as they were read.
        group: The value in each column of `by` and `where` that the rule is for.
        notes: What was assumed.
        doubts: Why the rule or its figures may mislead.
        question, answer: The days and their counts, for `report`. Their form is not public.
    """

    rule: RestockingRule
    heldout: RestockingOutcome | None
    constant: RestockingOutcome | None
    is_heldout: bool
    holds: bool | None
    feasible: bool
    recent_demand: float | None
    order: Mapping[str, int] | None
    order_date: datetime.date | None
    fit: Fit | NetworkFit = dataclasses.field(repr=False)
    group: Mapping[str, str]
    notes: tuple[str, ...]
    doubts: tuple[str, ...]
    question: RestockingProblem = dataclasses.field(repr=False)
    answer: WalkForward = dataclasses.field(repr=False)

    def explain(self) -> str:
        """The result in a sentence or two."""
        problem, test = self.question, self.heldout
        if not self.feasible:
            return why_infeasible(problem, self.answer)
        if test is None:
            return "The rule could not be tested on so few days."
        if problem.rule is not None and self.holds is False:
            return f"The rule does not hold: {in_prose(misses(problem, test))}."
        seen = "it had not seen" if self.is_heldout else "it was trained on"
        days = counted(len(problem.days) - self.answer.first, "day")
        text = f"On {days} that {seen}, the rule {self._summary(test)}."
        if self.constant is None:
            return text
        return f"{text} The best constant order {self._summary(self.constant)}."

    def _summary(self, test: RestockingOutcome) -> str:
        limits = self.question.limits

        def said(words: str, measure: str) -> str:
            value = test.of(measure).value
            is_over = value > limits.get(Limit(measure), np.inf)
            return words.format(percent(value, 2)) + " (over its target)" * is_over

        parts = [said("lost {} of the demand", "loss")]
        if any(self.question.bank.substitutes):
            parts.append(said("served {} with another type", "substitution"))
        parts.append(said("let {} of the supply expire", "outdating"))
        return f"{in_prose(parts)}, with {amount(test.stock.value, 2)} units in stock overnight"

    def as_rows(self) -> list[dict[str, Any]]:
        """A row a type, as the command writes them. A table of them can be given as a `rule`."""
        days, first = self.question.days, self.answer.first
        whole: dict[str, Any] = {
            "heldout_days": len(days) - first,
            "heldout_start": days.name(first) if self.heldout else None,
            "is_heldout": self.is_heldout,
            "holds": self.holds,
            "feasible": self.feasible,
            "message": with_flags(self.explain()),
            "warnings": " ".join(map(with_flags, self.doubts)),
        }
        rows = []
        for row in rule_rows(self.rule):
            row["recent_demand"], type_ = self.recent_demand, row["type"]
            if self.order and self.order_date:
                day = day_name(self.order_date.toordinal(), days.records.is_numbered)
                row |= {"order": self.order[type_], "order_date": day}
            for prefix, outcome in (("heldout", self.heldout), ("constant", self.constant)):
                row |= _columns(prefix, outcome and outcome.by_type[type_])
                row |= _columns(f"{prefix}_total", outcome)
            rows.append(with_leading_columns(self.group, row | whole))
        return rows

    def save(self, path: Path) -> None:
        """Write `as_rows`, for use as a `rule` later.

        Args:
            path: JSON if its name ends in .json, and CSV otherwise.
        """
        is_json = str(path).lower().endswith(".json")
        write_text(
            path, json_text(self.as_rows()) if is_json else for_excel(csv_text(self.as_rows()))
        )


def _columns(prefix: str, outcome: RestockingOutcome | None) -> dict[str, float | None]:
    columns = {}
    for name in MEASURES:
        found = outcome and outcome.of(name)
        columns[f"{prefix}_{name}"] = found and found.value
        for end in ("low", "high") if name in HEADLINES else ():
            columns[f"{prefix}_{name}_{end}"] = found and getattr(found, end)
    return columns  # type: ignore[return-value]


def restocking_of(
    fit: Fit | NetworkFit, group: Mapping[str, str], problem: RestockingProblem, found: WalkForward
) -> Restocking:
    days, goals = problem.days, problem.goals
    heldout, constant = (
        x and outcome_of(problem.bank, goals, days.types, x, days.demand[found.first :])
        for x in (found.counts, found.constant)
    )
    missed, is_feasible = misses(problem, heldout), not why_infeasible(problem, found)
    recent = recent_on(found.rule, days, problem.today)
    order, order_date = _next_order(problem, found.rule, recent) if is_feasible else (None, None)
    # The fit's other notes and findings are on the steady model, which plays no part here.
    notes = [note for note in days.records.notes if ISSUES_CAUTION not in note]
    doubts = [x for x in days.records.notes if x not in notes]
    doubts += [message for _, message in days.records.doubts]
    return Restocking(
        rule=found.rule,
        heldout=heldout,
        constant=constant,
        is_heldout=found.is_heldout,
        holds=not missed if heldout and problem.limits else None,
        feasible=is_feasible,
        recent_demand=recent,
        order=order,
        order_date=order_date,
        fit=dataclasses.replace(fit, notes=tuple(notes)),
        group=group,
        notes=(*problem.notes, *_on_the_order(problem, order_date)),
        doubts=(
            *doubts,
            *(caveats_of_rule(problem, found, heldout, constant) if is_feasible else ()),
        ),
        question=problem,
        answer=found,
    )


def _next_order(
    problem: RestockingProblem, rule: RestockingRule, recent: float | None
) -> tuple[Any, Any]:
    if problem.position is None:
        return None, None
    day = problem.today + datetime.timedelta(
        int(problem.bank.waits[problem.today.weekday() - 1]) - 1
    )
    levels = np.nan_to_num(rule.table[day.weekday()])
    goals = levels * recent / rule.typical_demand if recent is not None else levels
    units = np.maximum(np.round(goals) - problem.position, 0).astype(int).tolist()
    return TypeDict(zip(rule.levels, units, strict=True)), day


def _on_the_order(problem: RestockingProblem, day: datetime.date | None) -> list[str]:
    if day is None or day == problem.today:
        return []
    today, later = WEEKDAYS[problem.today.weekday()], WEEKDAYS[day.weekday()]
    return [f"{today} is no order day, so the order is {later}'s. Count the stock again then."]
