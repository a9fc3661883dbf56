"""What `restock` returns."""

import dataclasses
import datetime
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pisjax.core.errors import in_prose, with_flags
from pisjax.core.text import WEEKDAYS, amount, counted, percent
from pisjax.files.writing import Path, write_rows
from pisjax.fitting.columns import with_leading_columns
from pisjax.fitting.results import Fit, NetworkFit
from pisjax.planning.resolved import Limit
from pisjax.records.streams import day_name
from pisjax.records.vocabulary import ISSUES_CAUTION
from pisjax.restocking.caveats import (
    caveats_of_rule,
    misses,
    reasons_to_train_again,
    why_infeasible,
)
from pisjax.restocking.outcomes import MEASURES, RestockingOutcome, outcome_of
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.runs import recorded_run
from pisjax.restocking.walk_forward import WalkForward
from pisjax.rules.calendar import delivery_days_of
from pisjax.rules.morning import Order, order_on, recent_on
from pisjax.rules.rule import RestockingRule
from pisjax.rules.settings import weekdays_in_words
from pisjax.rules.table import rule_rows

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
        morning: With `in_stock`, the sum behind the `order`.
        actual: The units a day that the bank really "received" and "discarded" on the days of the
            test, as an array by type, where the records tell.
        train_again: For a given rule, the reasons to train it again now.
        what_if: The result for each such question, by its words.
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
    morning: Order | None = dataclasses.field(default=None, repr=False)
    actual: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    train_again: tuple[str, ...] = ()
    what_if: Mapping[str, Any] = dataclasses.field(default_factory=dict, repr=False)

    def explain(self) -> str:
        """The result in a sentence or two."""
        problem, test = self.question, self.heldout
        if not self.feasible:
            return why_infeasible(problem, self.answer)
        if test is None:
            return "The rule could not be tested on so few days."
        if problem.is_given and self.holds is False:
            return f"The rule does not hold: {in_prose(misses(problem, test))}."
        seen = "it had not seen" if self.is_heldout else "it was trained on"
        days = counted(len(problem.days) - self.answer.first, "day")
        text = f"On {days} that {seen}, the rule {self._summary(test)}."
        text = "The rule holds. " * bool(problem.is_given and self.holds) + text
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
        if any(self.question.days.substitutes):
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
        whole |= {
            "delivery_days": weekdays_in_words(delivery_days_of(self.rule)),
            "train_again": in_prose(self.train_again),
        }
        for number, (words, other) in enumerate(self.what_if.items(), 1):
            outcome = other.heldout if isinstance(other, Restocking) and other.feasible else None
            whole[f"what_if_{number}"] = words
            for name in ("loss", "outdating", "ordered", "lost", "outdated", "cost"):
                whole[f"what_if_{number}_{name}"] = outcome and outcome.of(name).value
        rows = []
        for index, row in enumerate(rule_rows(self.rule)):
            type_ = row["type"]
            if self.order and self.order_date:
                day = day_name(self.order_date.toordinal(), days.records.is_numbered)
                row |= {"order": self.order[type_], "order_date": day}
            row |= {f"actual_{name}": float(x[index]) for name, x in self.actual.items()}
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
        write_rows(path, self.as_rows())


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
    days, rule = problem.days, found.rule
    heldout, constant = (
        x and outcome_of(problem, x, days.demand[found.first :])
        for x in (found.counts, found.constant)
    )
    missed, is_feasible = misses(problem, heldout), not why_infeasible(problem, found)
    # The fit's other notes and findings are on the steady model, which plays no part here.
    notes = [note for note in days.records.notes if ISSUES_CAUTION not in note]
    doubts = [x for x in days.records.notes if x not in notes]
    if any(
        x and x.returned is not None for x in days.records.demand
    ):  # here they stay in the demand
        notes = [note for note in notes if not note.startswith("Negative counts and returns")]
    doubts += [*(message for _, message in days.records.doubts), *problem.doubts]
    recent = recent_on(rule, days, problem.today, doubts)
    morning = _next_order(problem, rule) if is_feasible else None
    doubts += caveats_of_rule(problem, found, heldout, constant) if is_feasible else ()
    known: dict[str, Any] = {"recent_demand": recent}
    known["recent_date"] = None if recent is None else min(problem.today, days.after)
    if found.counts and not rule.usual_stock:
        ends = np.stack([found.counts.stock.min(0), found.counts.stock.max(0)], 1)
        known["usual_stock"] = dict(zip(rule.types, ends.tolist(), strict=True))
    return Restocking(
        rule=dataclasses.replace(rule, **known),
        heldout=heldout,
        constant=constant,
        is_heldout=found.is_heldout,
        holds=not missed if heldout and problem.limits else None,
        feasible=is_feasible,
        recent_demand=recent,
        order=morning.order if morning else None,
        order_date=morning.date if morning else None,
        fit=dataclasses.replace(fit, notes=tuple(notes)),
        group=group,
        notes=(*problem.notes, *_on_the_order(problem, morning)),
        doubts=tuple(dict.fromkeys([*doubts, *(morning.doubts if morning else ())])),
        question=problem,
        answer=found,
        morning=morning,
        actual=dict(_actual(problem, found.first)) if heldout else {},
        train_again=tuple(reasons_to_train_again(problem, heldout, recent)) * problem.is_given,
    )


def _next_order(problem: RestockingProblem, rule: RestockingRule) -> Order | None:
    """Today's, or if today is no order day, that of the next one."""
    counts = problem.asked.in_stock, problem.asked.on_order
    if counts[0] is None:
        return None
    found = order_on(rule, problem.days, problem.today, *counts)
    return (
        found
        if found.delivery_date
        else order_on(rule, problem.days, found.next_order_date, *counts)
    )


def _on_the_order(problem: RestockingProblem, morning: Order | None) -> list[str]:
    if morning is None or morning.date == problem.today:
        return []
    today, later = WEEKDAYS[problem.today.weekday()], WEEKDAYS[morning.date.weekday()]
    return [f"{today} is no order day, so the order is {later}'s. Count the stock again then."]


def _actual(problem: RestockingProblem, first: int) -> Iterator[tuple[str, np.ndarray]]:
    records, places = problem.days.records, problem.days.places[first:]
    if all(x and x.covered[places].all() for x in records.supply):
        yield "received", np.array([x.daily[places].mean() for x in filter(None, records.supply)])
    discards = [x.discarded for x in filter(None, records.demand)]
    if any(x is not None for x in discards):
        yield "discarded", np.array([0.0 if x is None else x[places].mean() for x in discards])


def daily_rows(result: Restocking) -> Iterator[dict[str, Any]]:
    """A row for each day of the test and each type, with all that it takes to replay the orders."""
    problem, first, counts = result.question, result.answer.first, result.answer.counts
    if counts is None:
        return
    days, run, mornings = problem.days, recorded_run(problem), counts.state
    units = {"demand": days.demand[first:]} | dict(zip(counts._fields[:-2], counts, strict=False))
    units |= {"in_stock": mornings.stock.sum(2), "on_order": mornings.on_order.sum(2)}
    lives = (
        np.broadcast_to(problem.lives, days.demand.shape)
        if run.days_left is None
        else run.days_left[0]
    )
    units["days_left"] = lives[first:]
    for day, type_ in np.ndindex(counts.stock.shape):
        row: dict[str, Any] = {"date": days.name(first + day), "type": days.types[type_]}
        row |= {name: int(x[day, type_]) for name, x in units.items()}
        shelf = enumerate(mornings.stock[day, type_], 1)
        row["in_stock_by_days_left"] = " ".join(f"{left}={x:.0f}" for left, x in shelf if x)
        row["returned_share"] = (
            0.0 if run.returned is None else float(run.returned[0, first + day, type_])
        )
        yield with_leading_columns(result.fit.group, row)
