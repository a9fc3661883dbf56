"""`pisjax.report`: from plans of any kind and shape to the sections of a page."""

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pisjax import checks
from pisjax.backtesting.network_results import TestedPlan
from pisjax.backtesting.results import BacktestedPlan, NoPlan
from pisjax.errors import InputError, named
from pisjax.fitting.results import Fit
from pisjax.planning.network_plan import NetworkPlan
from pisjax.planning.plan import Plan, with_error_estimate
from pisjax.reporting.fits import labels_of
from pisjax.reporting.labels import Labels
from pisjax.reporting.page import write_page, write_page_by_type
from pisjax.reporting.sections import Section
from pisjax.restocking.results import Restocking
from pisjax.solver.methods.base import Method

_OWN_PAGES: dict[Any, str] = {
    Restocking: "restocking rules with plans",
    TestedPlan | NetworkPlan: "networks with systems",
}


def report(
    plans: Plan
    | BacktestedPlan
    | TestedPlan
    | Restocking
    | Sequence[Plan | BacktestedPlan | TestedPlan | Restocking | NoPlan]
    | Mapping[Any, BacktestedPlan | TestedPlan | Restocking],
    path: str | os.PathLike[str] | None = None,
    *,
    fit: Fit | None = None,
    titles: Sequence[str] | None = None,
    types: tuple[str, str] | None = None,
    time_unit: str = "day",
    life_change: float = 1.0,
    method: Method | None = None,
) -> str:
    """One HTML page with each plan, its trade-off curve, sensitivities and distributions.

    It is the page of the commands' `--report`, and needs the `plot` extra. For a network it shows
    each type, and who serves whom. For a restocking rule it shows the levels and their test.

    Args:
        plans: A concrete result of `optimize`, of any shape, a result of `plan` or `restock`, or
            a list of them.
        path: A file to write the page to, which is replaced whole or not at all.
        fit: The fit that plans from `optimize` were made for, so that the page can describe it.
        titles: A name for each plan, such as its site.
        types: The names of types A and B. By default, the fit's.
        time_unit: The unit that the rates and lives are in.
        life_change: As for `sensitivities`.
        method: The method that made the plans, if it has parameters other than `Exact`'s order.
            A plan of order 11 is otherwise taken to be the default's.

    Returns:
        The page.
    """
    results = list(_one_by_one(plans))
    unplanned = [result for result in results if isinstance(result, NoPlan)]
    if len(unplanned) == len(results):
        raise InputError(named("plans") + (" has no group with a plan" if results else " is empty"))
    if titles is not None and (isinstance(titles, str) or len(titles) != len(results)):
        raise InputError(
            named("titles") + f" must be a list of {len(results)}, one a plan, got {titles!r}"
        )
    for kind, mixed in _OWN_PAGES.items():
        if any(isinstance(result, kind) for result in results):
            if not all(isinstance(result, kind | NoPlan) for result in results):
                raise InputError(named("plans") + f" mixes {mixed}. Make a report of each")
            return write_page_by_type(results, titles, time_unit, path)
    if types is not None and (isinstance(types, str) or len(types) != 2):
        raise InputError(named("types") + f" must be a pair of names, got {types!r}")

    def renamed(labels: Labels) -> Labels:
        return dataclasses.replace(labels, types=tuple(types or labels.types)[: len(labels.types)])

    sections = []
    for index, result in enumerate(results):
        tags = {"Plan": str(titles[index])} if titles else {}
        if isinstance(result, Plan):
            labels = renamed(labels_of(fit, time_unit) if fit else Labels(time_unit=time_unit))
            sections.append(Section(result, labels, tags, fit.as_dict() if fit else {}, "", method))
        elif isinstance(result, BacktestedPlan):
            labels, tags = renamed(labels_of(result.fit)), tags or dict(result.fit.group)
            row = result.fit.as_dict()
            sections.append(Section(result.plan, labels, tags, row, "", method, result))
    return write_page(sections, path, life_change=life_change, unplanned=unplanned)


def _one_by_one(plans: Any) -> Iterator[Any]:
    """Each single plan in a result, an array of plans, or a list or a dict of those."""
    plans = list(plans.values()) if isinstance(plans, Mapping) else plans
    for item in plans if isinstance(plans, Sequence) else [plans]:
        if isinstance(item, BacktestedPlan | TestedPlan | Restocking | NoPlan):
            yield item
        else:
            checks.require_type("plans", item, Plan)
            yield from map(with_error_estimate(item).at, np.ndindex(item.cost.shape))
