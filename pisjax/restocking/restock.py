"""`restock`: from records to a rule that says what to order each morning."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import Any

from pisjax.backtesting.plan import for_each_group
from pisjax.core.errors import InputError, named
from pisjax.core.fields import LIVES
from pisjax.files.writing import Path
from pisjax.fitting.estimate import FitOptions
from pisjax.fitting.fit import fit_groups, require_no_reading, warn_and_key_by_group
from pisjax.fitting.results import Fit, NetworkFit
from pisjax.model.network import ByType
from pisjax.planning.goals import Costs, Targets
from pisjax.records.options import Day
from pisjax.records.sources import Sources
from pisjax.restocking.problem import RestockOptions, problem_of
from pisjax.restocking.results import Restocking, restocking_of
from pisjax.restocking.rule import RestockingRule, checked_life
from pisjax.restocking.rule_table import read_rule_rows, rule_from, substitutes_in
from pisjax.restocking.walk_forward import walk_forward


def restock(
    records: Sources | Fit | NetworkFit,
    costs: Costs | None = None,
    targets: Targets | None = None,
    *,
    lead_time: int | None = None,
    order_days: str | Iterable[str] | None = None,
    rule: RestockingRule | Path | None = None,
    in_stock: ByType | None = None,
    on_order: ByType | None = None,
    today: Day | None = None,
    seed: int = 0,
    **options: Any,
) -> Any:
    """Train a rule that orders up to a level for each type and weekday, and test it on unseen days.

    The levels rise and fall with recent demand. They are the cheapest that meet each target in nine
    of ten synthetic years, which are like the records but drift.

    Args:
        records: As for `fit`, with daily counts or finer, or a fit. They need no supply.
        costs, targets: As for `plan`. By default a unit costs 1. Training needs a target for the
            loss, or a cost of it.
        lead_time: The days from an order to its arrival, up to 60. By default the rule's, or 1.
        order_days: Such as "mon-fri", "sun-thu" or ["mon", "thu"]. By default, every day.
        rule: One to test in place of training, or a CSV, xlsx or JSON table of one.
        in_stock, on_order: The units of each type on the shelf as the day begins, and those on
            their way, today's delivery included. With them, the result has the next order.
        today: That day. By default, the one after the records.
        seed: The same records and seed give the same rule.
        options: The keywords of `fit`, such as `shelf_life`, `type_a` and `substitutes`.

    Returns:
        A `Restocking`. Check its `feasible` and `holds`. With `by`, a dict of them, as from `plan`.

    Warns:
        ModelWarning: For each of its `doubts`, and for each group that has no rule.
    """
    if not isinstance(rule, RestockingRule | str | os.PathLike | None):
        raise TypeError(f"rule must be a pisjax.RestockingRule or a file's path, got {rule!r}")
    asked = RestockOptions(
        costs=costs,
        targets=targets,
        lead_time=lead_time,
        order_days=order_days,
        in_stock=in_stock,
        on_order=on_order,
        today=today,
        seed=seed,
        has_rule=rule is not None,
    )
    rows = [] if rule is None or isinstance(rule, RestockingRule) else read_rule_rows(rule)
    filters: Mapping[str, str] = {}
    if isinstance(records, Fit | NetworkFit):
        require_no_reading(options)
        fits = [records]
    else:
        reading = _reading(options, substitutes_in(rows) if rows else _substitutes_of(rule))
        if reading.by and in_stock is not None:
            raise InputError(
                named("in_stock") + " is one site's. Choose that with " + named("where")
            )
        filters = {heading: x[0] for heading, x in reading.filters.items() if len(x) == 1}
        fits = fit_groups(records, reading, with_loss=False)

    def restocked(fit: Fit | NetworkFit) -> Restocking:
        group = {**filters, **fit.group}
        given: Any = rule_from(rows, group) if rows else rule
        problem = problem_of(asked, fit, given)
        return restocking_of(fit, group, problem, walk_forward(problem))

    each = for_each_group(restocked, fits, "Restocking")
    return warn_and_key_by_group([(x.fit.group, x, x.doubts) for x in each], options.get("by"))


def _substitutes_of(rule: Any) -> Mapping[str, Any]:
    return dict.fromkeys(rule.levels, ()) | dict(rule.substitutes or {}) if rule else {}


def _reading(options: dict[str, Any], substitutes: Mapping[str, Any]) -> FitOptions:
    """A rule for several types names them and their substitutes, unless the options do."""
    for name in (name for name in LIVES if options.get(name) is not None):
        checked_life(options[name], name)
    reading = dataclasses.replace(FitOptions(**options), single_units=True)
    if len(substitutes) > 1 and not (reading.substitutes or reading.type_a or reading.shelf_life_b):
        return dataclasses.replace(reading, substitutes=substitutes)
    return reading
