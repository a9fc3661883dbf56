"""`restock`: from records to a rule that says what to order each morning."""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, overload

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax._support.notices import raise_warnings
from pisjax._support.writing import Path, check_writable
from pisjax.model.goals import Costs, Targets
from pisjax.planning.groups import for_each_group
from pisjax.records.fitting.fit import keyed_by_group, require_no_reading
from pisjax.records.fitting.results import Fit, NetworkFit
from pisjax.records.groups import read_groups
from pisjax.records.options import Day, OneOrMore, RecordOptions
from pisjax.records.sources import Sources
from pisjax.records.streams import Records
from pisjax.restocking.assessment import restocking_of
from pisjax.restocking.goals import goals_given, require_a_motive
from pisjax.restocking.options import RestockOptions, checked_settings
from pisjax.restocking.problem import problem_of
from pisjax.restocking.results import NoRule, Restocking
from pisjax.restocking.rows import daily_rows, require_no_workbook, save_rows
from pisjax.restocking.rules.counts import GivenCount
from pisjax.restocking.rules.given import GivenRule, site_of
from pisjax.restocking.rules.read_as import keywords_of
from pisjax.restocking.rules.rule import GoalValues, RestockingRule
from pisjax.restocking.rules.settings import SETTINGS
from pisjax.restocking.rules.values import NumberByType
from pisjax.restocking.rules.workbook import require_free, write_workbook
from pisjax.restocking.stress import Stress, stressed
from pisjax.restocking.walk_forward import walk_forward
from pisjax.restocking.what_if import Keywords, WhatIf, changed, questions_in

Source = Sources | Fit | NetworkFit
BySite = dict[str, Restocking | NoRule] | dict[tuple[str, ...], Restocking | NoRule]

_OPTIONS = [x.name for x in dataclasses.fields(RestockOptions) if x.name != "settings"]
_NO_MORNING = dict.fromkeys(["in_stock", "on_order", "today"])


@overload
def restock(
    records: Source,
    costs: Costs | GoalValues | None = None,
    targets: Targets | GoalValues | None = None,
    *,
    by: None = None,
    **keywords: Any,
) -> Restocking: ...


@overload
def restock(
    records: Source,
    costs: Costs | GoalValues | None = None,
    targets: Targets | GoalValues | None = None,
    *,
    by: OneOrMore,
    **keywords: Any,
) -> BySite: ...


def restock(
    records: Source,
    costs: Costs | GoalValues | None = None,
    targets: Targets | GoalValues | None = None,
    *,
    shelf_life: float | str | Mapping[int, float] | None = None,
    shelf_life_b: float | None = None,
    lead_time: int | None = None,
    order_days: str | Iterable[str] | None = None,
    delivery_days: str | Iterable[str] | None = None,
    holidays: str | None = None,
    closed: Path | Iterable[Day] | None = None,
    returns: NumberByType | None = None,
    pack: NumberByType | None = None,
    min_stock: NumberByType | None = None,
    fill_rate: NumberByType | None = None,
    max_order: NumberByType | None = None,
    booked: str | None = None,
    weights: bool | None = None,
    rule: RestockingRule | Path | None = None,
    in_stock: GivenCount | None = None,
    on_order: GivenCount | None = None,
    today: Day | None = None,
    seed: int = 0,
    what_if: WhatIf | Iterable[WhatIf] = (),
    daily: Path | None = None,
    workbook: Path | None = None,
    by: OneOrMore | None = None,
    **options: Any,
) -> Restocking | NoRule | BySite:
    """Train a rule that orders up to a level for each type and weekday, and test it on unseen days.

    The goals follow the recent demand, and each type's latest surprises. They are the cheapest that
    meet each target in nine of ten synthetic years, which are like the records but drift and leap.
    Among types with substitutes, each that has no target of its own also meets that for the whole
    loss, on average over those years. Under `Costs.delivery`, the rule may get a reorder point.

    Args:
        records: As for `fit`, with daily counts or finer, or a fit. They need no supply.
        costs, targets: As for `plan`, or some of them by the names of their flags, as in
            {"max_loss": 0.01}. By default they are the rule's, and a unit costs 1. Training needs a
            target for the loss, or a cost of it.
        shelf_life: The days left on arrival: 4, "2-5", "2=10%,3=90%" or {2: 0.1, 3: 0.9}.
        shelf_life_b: The life of `type_b`, if it differs.
        lead_time: The days from an order to its arrival, up to 60. By default the rule's, or 1.
        order_days, delivery_days: Such as "mon-fri" or ["mon", "thu"]. Either gives the other, and
            by default they are all. With both, the lead time counts delivery days.
        holidays: A code such as "US" or "DE-NW". They have no delivery, and a demand of their own.
        closed: Other dates with no delivery, or a table with a column `date`.
        returns: The share of the units issued that come back unused. By default, the records'.
        pack: Orders come in multiples of this.
        min_stock: A target: a shelf ends 19 nights of 20 with at least so many units.
        fill_rate: The chance that each unit ordered comes, such as the turnout of donors.
        max_order: The most units of a type in one order.
        booked: The records' column of demand that is known ahead, such as an operating list or a
            forecast. Rows after the last requests give the days to come.
        weights: Whether units count by their days left. By default they do where that pays.
        rule: One to test in place of training, or a CSV, xlsx or JSON table of one. Its settings
            hold unless a keyword says otherwise, and so does the way its records were read.
        in_stock, on_order: As for `order`. With them, the result has the next order.
        today: The day of that order, as for `order`. It is also the first of a workbook, which
            otherwise begins after the records.
        seed: The same records and seed give the same rule.
        what_if: Other settings, costs or targets to train and test on the same days. Each is a dict
            of keywords, or text such as "shelf-life=7". "pool" gives the sites of `by` one shelf.
            "demand=+20%" and "surge=70" follow the same rule through more demand, and through one
            day of so many units.
        daily: A CSV or JSON file to write, with a row for each day of the test and each type.
        workbook: An xlsx file to write, with the morning's sum as formulas. One that has been
            typed in is never replaced.
        by: A column, or a list of them, for whose values to make separate rules.
        options: The keywords of `fit` that say how to read the records, such as `type_a` and
            `substitutes`, which may run in a circle here.

    Returns:
        A `Restocking`. Check its `feasible` and `holds`. With `by`, a dict of them, as from `plan`.

    Warns:
        ModelWarning: For each of its `doubts`, and for each group that has no rule.
    """
    arguments = locals() | {"goals": goals_given(costs, targets)}
    keywords = {name: arguments[name] for name in (*SETTINGS, *_OPTIONS, "booked", "by")} | options
    _check_outputs(daily, workbook, files_read(records, rule, closed, what_if))
    if today is not None and in_stock is None and workbook is None:
        raise InputError(named("today") + " needs " + named("in_stock") + " as well")
    for name, value in (("in_stock", in_stock), ("workbook", workbook)):
        if by and value is not None:
            raise InputError(named(name) + " is one site's. Choose that with " + named("where"))
    if rule is None:
        require_a_motive(keywords["goals"])
    base = _Request(records, rule, keywords)
    questions = questions_in(what_if)
    others = {
        words: _Request(records, rule, changed(keywords | _NO_MORNING, changes), trains=True)
        for words, (changes, _) in questions.items()
        if changes
    }
    results = base.results(keeps_mornings=daily is not None)
    for words, (_, stress) in questions.items():
        answers = others[words].results(results[0].records.group) if words in others else results
        if stress is not None:
            answers = [_under_stress(answer, stress) for answer in answers]
        results = _with_answers(results, words, answers)
    _write(results, daily, workbook)
    raise_warnings(notice.of_group(x.records.group) for x in results for notice in x.notices)
    return keyed_by_group([(x.records.group, x) for x in results], by)


def files_read(
    records: Source, rule: object, closed: object, what_if: WhatIf | Iterable[WhatIf]
) -> list[Path]:
    """The files among these arguments of `restock`, which no output may replace."""
    given = list(records) if isinstance(records, list | tuple) else [records]
    given += [rule, closed, *(x.changes.get("closed") for x in questions_in(what_if).values())]
    return [path for path in given if isinstance(path, str | os.PathLike)]


def _check_outputs(daily: Path | None, workbook: Path | None, inputs: Sequence[Path]) -> None:
    if daily is not None:
        check_writable(daily, inputs)
        require_no_workbook(daily)
    if workbook is not None:
        check_writable(workbook, inputs)
        require_free(workbook)


class _Request:
    """One set of keywords, checked. With `trains`, a given rule lends only its settings."""

    def __init__(
        self,
        source: Source,
        rule: RestockingRule | Path | None,
        keywords: Keywords,
        trains: bool = False,
    ) -> None:
        self._source, self._trains = source, trains
        settings = {name: keywords[name] for name in SETTINGS}
        own = {name: keywords[name] for name in _OPTIONS}
        reading = {k: x for k, x in keywords.items() if k not in settings and k not in own}
        if isinstance(source, Fit | NetworkFit):
            require_no_reading({name: x for name, x in reading.items() if x is not None})
            if settings["shelf_life"] is None:
                settings["shelf_life"], own["shelf_life_b"] = _lives_given_to(source)
        self._reading = RecordOptions.of("restock", reading)
        if self._reading.substitutes and own["shelf_life_b"] is not None:
            raise InputError(
                named("shelf_life_b")
                + " is for two types. Leave it out, or "
                + named("substitutes")
            )
        settings = checked_settings(settings, self._reading.date_order)
        self._asked = RestockOptions(**own, settings=settings)
        self._rule = None if rule is None else GivenRule(rule, self._reading)

    def results(
        self, site: Mapping[str, str] | None = None, keeps_mornings: bool = False
    ) -> list[Restocking | NoRule]:
        """A result for each group. Records with no groups, as of a pool, take the `site`'s rule."""
        groups, reading = self._read()

        def restocked(records: Records) -> Restocking:
            rule = self._rule.of(records.group or site or {}) if self._rule else None
            problem = problem_of(self._asked, records, rule, self._trains)
            remembered = dataclasses.replace(
                problem.rule,
                read_as=keywords_of(reading) or problem.rule.read_as,
                allow_incompatible=reading.allow_incompatible,
            )
            problem = dataclasses.replace(problem, rule=remembered)
            test = walk_forward(problem, keeps_mornings)
            return restocking_of(problem, test, site_of(reading) | dict(records.group))

        return for_each_group(groups, restocked, NoRule, "Restocking")

    def _read(self) -> tuple[list[Records], RecordOptions]:
        if isinstance(self._source, Fit | NetworkFit):
            return [_records_of(self._source)], self._reading
        if self._rule is not None:
            return self._rule.read(self._source)
        return read_groups(self._source, self._reading, allows_circles=True), self._reading


def _records_of(fit: Fit | NetworkFit) -> Records:
    if fit.records is None:
        raise InputError(named("records") + " is a fit without its records. Give the files")
    return fit.records


def _lives_given_to(fit: Fit | NetworkFit) -> tuple[float | None, float | None]:
    """A fit's `shelf_life` and `shelf_life_b`, unless they are just the means of its register."""
    lives, seen = fit.by_type.lives, _records_of(fit).lives
    if not lives or (any(seen) and all(x in (None, y) for x, y in zip(seen, lives, strict=False))):
        return None, None
    return lives[0], lives[-1] if lives[-1] != lives[0] else None


def _under_stress(result: Restocking | NoRule, stress: Stress) -> Restocking | NoRule:
    """The result of following the same rules through another demand. It has no morning."""
    if isinstance(result, NoRule) or not result.feasible:
        return result
    asked = dataclasses.replace(result.problem.asked, in_stock=None, on_order=None)
    problem = dataclasses.replace(result.problem, asked=asked)
    return restocking_of(*stressed(problem, result.walk_forward, stress), result.group)


def _with_answers(
    results: Sequence[Restocking | NoRule], words: str, answers: Sequence[Restocking | NoRule]
) -> list[Restocking | NoRule]:
    """Each result with its site's answer to a what-if, or with the one answer of a pool."""
    by_site = {tuple(answer.records.group.values()): answer for answer in answers}
    extended = []
    for result in results:
        if isinstance(result, Restocking):
            answer = by_site.get(tuple(result.records.group.values()), answers[0])
            result = dataclasses.replace(result, what_if={**result.what_if, words: answer})
        extended.append(result)
    return extended


def _write(
    results: Sequence[Restocking | NoRule], daily: Path | None, workbook: Path | None
) -> None:
    rules = [result for result in results if isinstance(result, Restocking)]
    if daily is not None:
        rows = [row for x in rules for row in daily_rows(x.problem, x.walk_forward)]
        if rows:
            save_rows(daily, rows)
    if workbook is not None and rules and rules[0].feasible:
        (found,) = rules
        write_workbook(found.rule, found.problem.today, workbook)
