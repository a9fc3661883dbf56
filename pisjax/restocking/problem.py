"""What the keywords of `restock` ask of one group's records."""

import dataclasses
import datetime
import functools
import math
from collections.abc import Iterator, Mapping

import numpy as np

from pisjax._support.messages import in_prose, named
from pisjax._support.notices import Notice, note, warning
from pisjax._support.text import counted
from pisjax.model.resolved import Limit
from pisjax.model.type_names import type_key
from pisjax.records.streams import Records
from pisjax.restocking.bank import with_settings
from pisjax.restocking.goals import RuleGoals, goals_of
from pisjax.restocking.options import RestockOptions
from pisjax.restocking.rules import counts
from pisjax.restocking.rules.bookings import require_bookings
from pisjax.restocking.rules.calendar import (
    Calendar,
    calendar_of,
    longest_wait,
    orders_on_their_way,
)
from pisjax.restocking.rules.counts import GivenCount
from pisjax.restocking.rules.recorded import RecordedDays, day_of_order, given_day, recorded_days
from pisjax.restocking.rules.rule import RestockingRule, each_type, for_types, lead_time_of
from pisjax.restocking.rules.running_mean import with_wild_day
from pisjax.restocking.rules.same_product import require_same_component, require_same_demand


@dataclasses.dataclass(frozen=True, eq=False)
class RestockingProblem:
    """All that one group's rule is trained or tested for.

    Attributes:
        rule: With every setting as it is used. Its levels are 0 if they are still to be trained.
        is_given: Whether it is the user's, and is only to be tested.
        today: The first day on which an order could be placed.
        notices: What was assumed, and what may be a mistake.
    """

    days: RecordedDays
    rule: RestockingRule
    is_given: bool
    goals: RuleGoals
    asked: RestockOptions
    today: datetime.date
    notices: tuple[Notice, ...]

    @property
    def limits(self) -> Mapping[Limit, float]:
        """The targets that are set."""
        return self.goals.limits

    @property
    def lives(self) -> tuple[int, ...]:
        """Each type's longest life."""
        return tuple(each_type(self.rule, "shelf_life", 1).astype(int).tolist())

    @functools.cached_property
    def calendar(self) -> Calendar:
        """The calendar of the days. Where a gap is cut out, an order arrives on a day after it."""
        days, lead = self.days, lead_time_of(self.rule)
        found = calendar_of(self.rule, days.records.start, days.records.days).on(days.places)
        if self.rule.working_days:
            return found
        arrives_when_closed = np.pad(found.is_closed, (0, lead))[lead:]
        return found._replace(can_order=found.can_order & ~arrives_when_closed)


def problem_of(
    asked: RestockOptions,
    records: Records,
    rule: RestockingRule | None = None,
    trains: bool = False,
) -> RestockingProblem:
    """The problem of these records. With `trains`, a given rule lends only its settings."""
    days, is_given = recorded_days(records), rule is not None and not trains
    old = RestockingRule(levels=dict.fromkeys(days.types, 0))
    if rule is not None:
        old = for_types(rule, days.types)
        require_same_component(rule, days)
    new, notices = with_settings(old, asked, days, is_given)
    goals = goals_of(asked.goals, new, days.substitutes, is_trained=not is_given)
    new = dataclasses.replace(new, goals=goals.saved)
    notices += [*goals.notices, *_on_the_days(days)]
    if is_given:
        require_bookings(new, days)
        new = with_wild_day(new, days)
        notices += _on_overruled_settings(old, new)
    notices += [*_on_reversed_substitutes(old, new), *_on_closed_dates(new, days)]
    today = given_day(asked.today, days) or days.after
    if asked.in_stock is not None:
        today = day_of_order(asked.today, days)
        _check_counts(new, today, asked.in_stock, asked.on_order)
        if is_given:
            require_same_demand(new, days)
    return RestockingProblem(days, new, is_given, goals, asked, today, tuple(notices))


def _check_counts(
    rule: RestockingRule, today: datetime.date, in_stock: GivenCount, on_order: GivenCount | None
) -> None:
    """Refuse now the counts that the order would refuse after the training."""
    now = longest_wait(rule)
    calendar = calendar_of(rule, today - datetime.timedelta(now), now + 1)
    counts.checked_stock(in_stock, rule.types)
    counts.checked_on_order(on_order, rule.types, bool(orders_on_their_way(calendar, now)))


def _on_the_days(days: RecordedDays) -> Iterator[Notice]:
    if days.records.is_numbered:
        yield note("numbered", "The days have no dates, so day 1 is taken for a Monday.")
    if count := int(days.is_filled_in.sum()):
        yield note(
            "filled-in",
            f"To keep the weeks whole, the test fills in {counted(count, 'unknown day')} from the "
            "nearest week. The recent demand leaves such days out.",
        )
    if len(days.types) > 1 and not any(days.substitutes):
        remedy = "If some may, give " + named("substitutes") + "."
        yield note("no-substitutes", "No type stands in for another.", remedy)


def _on_overruled_settings(old: RestockingRule, new: RestockingRule) -> Iterator[Notice]:
    if old.lead_time not in (None, new.lead_time):
        text = f"The rule is for a lead time of {old.lead_time}, and is run at {new.lead_time}."
        yield note("overruled", text)
    lives = set(map(math.floor, (old.shelf_life or {}).values()))
    has_other_lives = not lives <= set((new.shelf_life or {}).values())
    if lives and (has_other_lives or old.life_mix != new.life_mix):
        yield note("overruled", "The rule is for another shelf life than it is run at.")
    if (new.holidays or new.closed) and not new.cover:
        yield note(
            "cover",
            "The rule was not trained for closed days, so each one adds a day's share of its "
            "levels to the order before.",
        )


def _on_reversed_substitutes(old: RestockingRule, new: RestockingRule) -> Iterator[Notice]:
    """Flags that turn a saved rule's substitutes round are more likely a slip than a policy."""
    before = {
        (type_key(type_), type_key(other))
        for type_, others in (old.substitutes or {}).items()
        for other in others
    }
    turned = [
        f"{other} for {type_}"
        for type_, others in (new.substitutes or {}).items()
        for other in others
        if (type_key(other), type_key(type_)) in before
        and (type_key(type_), type_key(other)) not in before
    ]
    if turned:
        yield warning(
            "reversed",
            f"The substitutes give {in_prose(turned)}, which is the reverse of the rule's own. "
            "Check that this is what you mean.",
        )


def _on_closed_dates(rule: RestockingRule, days: RecordedDays) -> Iterator[Notice]:
    if rule.closed and rule.closed[0] > days.date(-1):
        text = "No closed date lies within the records, so their days do not test the rule on one."
        yield warning("closed-dates", text)
