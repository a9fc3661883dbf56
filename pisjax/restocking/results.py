"""What `restock` returns."""

import dataclasses
import datetime
import functools
import os
from collections.abc import Mapping, Sequence

import numpy as np

from pisjax._support.errors import FileError, InputError
from pisjax._support.messages import in_prose, with_flags
from pisjax._support.notices import Notice, WithNotices, warning
from pisjax._support.text import amount, counted, for_terminal, percent
from pisjax._support.writing import Path
from pisjax.model.resolved import Limit
from pisjax.planning.groups import not_planned
from pisjax.records.fitting.columns import with_leading_columns
from pisjax.records.streams import Records, day_name
from pisjax.restocking.caveats import is_missed, misses, why_infeasible
from pisjax.restocking.outcomes import RestockingOutcome, worst_type
from pisjax.restocking.problem import RestockingProblem
from pisjax.restocking.rows import Row, outcome_columns, save_rows
from pisjax.restocking.rules.calendar import usual_week
from pisjax.restocking.rules.morning import Order
from pisjax.restocking.rules.rule import RestockingRule
from pisjax.restocking.rules.saving import rule_rows
from pisjax.restocking.rules.weekdays import weekdays_in_words
from pisjax.restocking.target_curve import TargetPoint, target_curve
from pisjax.restocking.walk_forward import WalkForward

_OF_A_WHAT_IF = ("loss", "outdating", "ordered", "lost", "outdated", "cost")


@dataclasses.dataclass(eq=False)
class NoRule(WithNotices):
    """What stands for a rule where one of several groups has none."""

    records: Records
    cause: InputError
    feasible = holds = False

    def __post_init__(self) -> None:
        self.notices = (warning("not-planned", self.explain()),)

    def explain(self) -> str:
        return not_planned(self.cause)

    def as_rows(self) -> list[Row]:
        return [with_leading_columns(self.records.group, {"message": with_flags(self.explain())})]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Restocking(WithNotices):
    """A restocking rule, and how it does on days that it has not seen.

    Args:
        rule: Trained on all the records, or as it was given.
        heldout: The outcome of those days, or None if the records are too short. For a trained rule
            it is that of the same training on earlier days alone.
        constant: The outcome of the best constant order on the same days, chosen on the same
            earlier ones. None too if no target or cost asks for demand to be served.
        is_heldout: False if a given rule could only be tested on days that it was trained on.
        holds: Whether `heldout` meets every target. None if there is no target, or no test. A
            type's default target is one for the long run, and is missed only if its whole
            interval lies over it.
        feasible: False if no rule meets the targets, and `rule` is only the nearest.
        recent_demand: The rule's running mean on the morning of `today`.
        order, order_date: With `in_stock`, the units of each type to order next, and the day.
            None if the rule is not feasible, or needs the count by expiry date.
        morning: The sum behind that `order`.
        records: The records as they were read.
        group: The value in each column of `by` and `where` that the rule is for.
        notices: What was assumed, which `notes` gives as text. Also why the rule or its figures
            may mislead and what to arrange, which `doubts` does.
        actual: The units a day that the bank really "received", "returned", "discarded" and
            fetched in an "emergency" on the days of the test, by type, where the records tell.
        train_again: For a given rule, the reasons to train it again now.
        what_if: The result for each such question, by its words.
        problem, walk_forward: The days and their counts, for `report`. Their form is not public.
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
    morning: Order | None = dataclasses.field(repr=False)
    records: Records = dataclasses.field(repr=False)
    group: Mapping[str, str]
    notices: tuple[Notice, ...]
    actual: Mapping[str, np.ndarray]
    train_again: tuple[str, ...]
    what_if: Mapping[str, "Restocking | NoRule"] = dataclasses.field(
        default_factory=dict, repr=False
    )
    problem: RestockingProblem = dataclasses.field(repr=False)
    walk_forward: WalkForward = dataclasses.field(repr=False)

    @property
    def heldout_days(self) -> int:
        """The number of days in the test."""
        return len(self.problem.days) - self.walk_forward.first

    @functools.cached_property
    def other_targets(self) -> list[TargetPoint]:
        """What rules for other targets would lose, waste and hold. Asking trains five of them."""
        return target_curve(self.problem, self.walk_forward.form)

    def explain(self) -> str:
        """The result in a sentence or two."""
        if not self.feasible:
            return why_infeasible(self.problem, self.walk_forward)
        if self.heldout is None:
            return "The rule could not be tested on so few days."
        if self.problem.is_given and self.holds is False:
            return f"The rule does not hold: {in_prose(misses(self.problem, self.heldout))}."
        seen = "it had not seen" if self.is_heldout else "it was trained on"
        days = counted(self.heldout_days, "day")
        sentences = [f"On {days} that {seen}, the rule {self._summary(self.heldout)}."]
        if self.problem.is_given and self.holds:
            sentences.insert(0, "The rule holds.")
        if self.constant is not None:
            sentences.append(f"The best constant order {self._summary(self.constant)}.")
        return " ".join(sentences)

    def _summary(self, outcome: RestockingOutcome) -> str:
        def share(measure: str) -> str:
            return percent(outcome.of(measure).value, 2)

        def mark(measure: str) -> str:
            return " (over its target)" if is_missed(self.problem, outcome, Limit(measure)) else ""

        parts = [f"lost {share('loss')} of the demand{mark('loss')}"]
        if (worst := worst_type(outcome)) is not None:
            parts[0] += f" (at worst {percent(outcome.of('loss', worst).value, 2)}, of {worst})"
        if any(self.problem.days.substitutes):
            parts.append(f"served {share('substitution')} with another type{mark('substitution')}")
        parts.append(f"let {share('outdating')} of the supply expire{mark('outdating')}")
        return f"{in_prose(parts)}, with {amount(outcome.stock.value, 2)} units in stock overnight"

    def as_rows(self) -> list[Row]:
        """A row a type, as the command writes them. A table of them can be given as a `rule`."""
        shared, rows = self._shared_columns(), []
        for index, (type_, row) in enumerate(
            zip(self.rule.types, rule_rows(self.rule), strict=True)
        ):
            if self.order and self.order_date:
                row["order"] = self.order[type_]
                row["order_date"] = day_name(self.order_date.toordinal(), self.records.is_numbered)
            row |= {f"actual_{name}": float(x[index]) for name, x in self.actual.items()}
            for prefix, outcome in (("heldout", self.heldout), ("constant", self.constant)):
                row |= outcome_columns(prefix, outcome.by_type[type_] if outcome else None)
                row |= outcome_columns(f"{prefix}_total", outcome)
            rows.append(with_leading_columns(self.group, row | shared))
        return rows

    def _shared_columns(self) -> Row:
        first = self.walk_forward.first
        row: Row = {
            "heldout_days": self.heldout_days,
            "heldout_start": self.problem.days.name(first) if self.heldout else None,
            "is_heldout": self.is_heldout,
            "holds": self.holds,
            "feasible": self.feasible,
            "message": with_flags(self.explain()),
            "warnings": " ".join(map(with_flags, self.doubts)),
            "delivery_days": weekdays_in_words(usual_week(self.rule).has_delivery.tolist()),
            "train_again": in_prose(self.train_again),
        }
        for number, (words, other) in enumerate(self.what_if.items(), 1):
            outcome = other.heldout if isinstance(other, Restocking) and other.feasible else None
            row[f"what_if_{number}"] = words
            for name in _OF_A_WHAT_IF:
                row[f"what_if_{number}_{name}"] = outcome.of(name).value if outcome else None
        return row

    def save(self, path: Path) -> None:
        """Write `as_rows`, for use as a `rule` later.

        Args:
            path: JSON if its name ends in .json, and CSV otherwise.

        Raises:
            FileError: If the rule is not `feasible`, and the file exists.
        """
        require_no_rule_lost(path, [self])
        save_rows(path, self.as_rows())


def require_no_rule_lost(path: Path, results: Sequence[Restocking | NoRule]) -> None:
    """Refuse to replace a file, which may hold a good rule, with results that lack one."""
    if os.path.exists(path) and not all(result.feasible for result in results):
        raise FileError(
            f"{for_terminal(os.fspath(path))} is left as it was, since this run lacks a rule that "
            "meets its targets. To save the results all the same, give another name"
        )
