"""`restock`: from records to a rule that says what to order each morning."""

import contextlib
import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pisjax.backtesting.plan import NoPlan, for_each_group
from pisjax.core.errors import InputError, named
from pisjax.files.numbers import parse_number
from pisjax.files.writing import Path, check_writable, write_rows
from pisjax.fitting.estimate import FitOptions
from pisjax.fitting.fit import fit_groups, require_no_reading, warn_and_key_by_group
from pisjax.fitting.results import Fit, NetworkFit
from pisjax.model.network import ByType
from pisjax.planning.goals import Costs, Targets
from pisjax.records.options import Day
from pisjax.records.sources import Sources
from pisjax.restocking.options import RestockOptions, goals_given, require_a_motive
from pisjax.restocking.problem import problem_of
from pisjax.restocking.results import Restocking, daily_rows, restocking_of
from pisjax.restocking.walk_forward import walk_forward
from pisjax.restocking.what_if import changed, questions_in
from pisjax.rules import settings, workbook as sheet
from pisjax.rules.rule import RestockingRule
from pisjax.rules.table import GivenRule


def restock(
    records: Sources | Fit | NetworkFit,
    costs: Costs | Mapping[str, Any] | None = None,
    targets: Targets | Mapping[str, Any] | None = None,
    *,
    lead_time: int | None = None,
    order_days: str | Iterable[str] | None = None,
    rule: RestockingRule | Path | None = None,
    in_stock: ByType | None = None,
    on_order: ByType | None = None,
    today: Day | None = None,
    seed: int = 0,
    shelf_life: float | str | Mapping[int, float] | None = None,
    delivery_days: str | Iterable[str] | None = None,
    holidays: str | None = None,
    closed: Path | Iterable[Day] | None = None,
    returns: ByType | None = None,
    pack: ByType | None = None,
    min_stock: ByType | None = None,
    weights: bool | None = None,
    what_if: Any = (),
    daily: Path | None = None,
    workbook: Path | None = None,
    **options: Any,
) -> Any:
    """Train a rule that orders up to a level for each type and weekday, and test it on unseen days.

    The levels rise and fall with recent demand. They are the cheapest that meet each target in nine
    of ten synthetic years, which are like the records but drift.

    Args:
        records: As for `fit`, with daily counts or finer, or a fit. They need no supply.
        costs, targets: As for `plan`, or some of them by the names of their flags, as in
            {"max_loss": 0.01}. By default they are the rule's, and a unit costs 1. Training needs a
            target for the loss, or a cost of it.
        lead_time: The days from an order to its arrival, up to 60. By default the rule's, or 1.
        order_days, delivery_days: Either, such as "mon-fri" or ["mon", "thu"]. By default, all.
        rule: One to test in place of training, or a CSV, xlsx or JSON table of one. Its settings
            hold unless a keyword says otherwise.
        in_stock, on_order: As for `order`. With them, the result has the next order.
        today: That day, and the first of a workbook. By default, the one after the records.
        seed: The same records and seed give the same rule.
        shelf_life: The days left on arrival: 4, "2-5", "2=10%,3=90%" or {2: 0.1, 3: 0.9}.
        holidays: A code such as "US" or "DE-NW". They have no delivery, and a demand of their own.
        closed: Other dates with no delivery, or a table with a column `date`.
        returns: The share of the units issued that come back unused. By default, the records'.
        pack: Orders come in multiples of this.
        min_stock: A target: a shelf ends 19 nights of 20 with at least so many units.
        weights: Whether units count by their days left. By default they do where that pays.
        what_if: Other settings to train and test on the same days. Each is a dict of keywords, or
            text such as "shelf-life=7". "pool" gives the sites of `by` one shelf.
        daily: A CSV or JSON file to write, with a row for each day of the test and each type.
        workbook: An xlsx file to write, with the morning's sum as formulas.
        options: The other keywords of `fit`, such as `type_a` and `substitutes`, which may run in a
            circle here.

    Returns:
        A `Restocking`. Check its `feasible` and `holds`. With `by`, a dict of them, as from `plan`.

    Warns:
        ModelWarning: For each of its `doubts`, and for each group that has no rule.
    """
    keywords = {name: x for name, x in locals().items() if name in _OWN} | options
    keywords["goals"] = goals_given(costs, targets)
    for path in filter(None, (daily, workbook)):
        check_writable(
            path, [x for x in (rule, closed, *_listed(records)) if isinstance(x, str | os.PathLike)]
        )
    if workbook is not None:
        sheet.check_extra()
    if today is not None and in_stock is None and workbook is None:
        raise InputError(named("today") + " needs " + named("in_stock") + " as well")
    for name in (
        x
        for x in ("in_stock", "workbook")
        if options.get("by") and (keywords | {"workbook": workbook})[x] is not None
    ):
        raise InputError(named(name) + " is one site's. Choose that with " + named("where"))
    if rule is None:
        require_a_motive(keywords["goals"])
    base = _Request(records, rule, keywords)
    others = {
        words: _Request(records, rule, changed(keywords | _NO_MORNING, changes), trains=True)
        for words, changes in questions_in(what_if).items()
    }
    each = base.results(keeps_mornings=daily is not None)
    for words, request in others.items():
        found = request.results(each)
        answers = {tuple(x.fit.group.values()): x for x in found}
        each = [
            x
            if isinstance(x, NoPlan)
            else dataclasses.replace(
                x, what_if={**x.what_if, words: answers.get(tuple(x.fit.group.values()), found[0])}
            )
            for x in each
        ]
    _write(each, daily, workbook)
    return warn_and_key_by_group([(x.fit.group, x, x.doubts) for x in each], options.get("by"))


_OWN = {field.name for field in dataclasses.fields(RestockOptions)} | {"shelf_life"}
_NO_MORNING = dict.fromkeys(["in_stock", "on_order", "today"])


def _listed(records: Any) -> list[Any]:
    return list(records) if isinstance(records, list | tuple) else [records]


class _Request:
    """One set of keywords, checked. With `trains`, a given rule lends only its settings."""

    def __init__(
        self, records: Any, rule: Any, keywords: dict[str, Any], trains: bool = False
    ) -> None:
        self._records, self._trains = records, trains
        self._life, mix = _life_or_mix(keywords["shelf_life"])
        own = {name: x for name, x in keywords.items() if name in _OWN - {"shelf_life"}}
        self._asked = RestockOptions(**own, life_mix=mix)
        options = {k: x for k, x in keywords.items() if k not in _OWN - {"date_order"}}
        if isinstance(records, Fit | NetworkFit):
            require_no_reading({name: x for name, x in options.items() if x is not None})
        if options.get("shelf_life_b") is not None:
            settings.checked_life(options["shelf_life_b"], "shelf_life_b")
            if mix:
                raise InputError(named("shelf_life_b") + " cannot go with a mix of lives")
        mean = mix and float(np.dot([*mix], [*mix.values()]))
        self._reading = FitOptions.of(
            "restock", options | {"single_units": True}, shelf_life=mean or self._life
        )
        self._rule = None if rule is None else GivenRule(rule, self._reading)

    def results(self, base: list[Any] | None = None, keeps_mornings: bool = False) -> list[Any]:
        """A `Restocking` or a `NoPlan` for each group. A pool has its first site's settings."""
        given, fits = self._rule, [self._records]
        if not isinstance(self._records, Fit | NetworkFit):
            with (
                given.reading(self._reading)
                if given
                else contextlib.nullcontext(self._reading) as how
            ):
                component = given and given.component
                fits = fit_groups(
                    self._records, how, False, allows_circles=True, component=component
                )
        filters = {heading: x[0] for heading, x in self._reading.filters.items() if len(x) == 1}

        def restocked(fit: Fit | NetworkFit) -> Restocking:
            rule = given.of(fit.group or (base[0].fit.group if base else {})) if given else None
            problem = problem_of(self._asked, fit, rule, self._trains, self._life)
            return restocking_of(
                fit, filters | dict(fit.group), problem, walk_forward(problem, keeps_mornings)
            )

        return for_each_group(restocked, fits, "Restocking")


def _life_or_mix(given: Any) -> tuple[float | None, dict[int, float] | None]:
    if isinstance(given, str):
        with contextlib.suppress(InputError):
            given = parse_number(given, None if "," in given else ".")
    if given is None:
        return None, None
    if isinstance(given, str | Mapping) or np.ndim(given):
        return None, settings.life_mix(given)
    return settings.number("shelf_life", given, settings.A_DAY_OR_MORE), None


def _write(each: list[Any], daily: Path | None, workbook: Path | None) -> None:
    results = [x for x in each if isinstance(x, Restocking)]
    if daily is not None and (rows := [row for x in results for row in daily_rows(x)]):
        write_rows(daily, rows)
    if workbook is not None and results and (found := results[0]).feasible:
        sheet.write_workbook(found.rule, found.question.today, found.recent_demand, workbook)
