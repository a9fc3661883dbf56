"""`pisjax.report`: an overview of some plans or rules and a section for each, in `page.html`.

The studies behind a plan's section are made by `planning/full_study.py`, and only shown here.
"""

import dataclasses
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pisjax._support.errors import InputError, require_extra
from pisjax._support.messages import named
from pisjax._support.notices import Level, Notice, at_level, warning
from pisjax._support.progress import progress_bar
from pisjax._support.version import version
from pisjax._support.writing import Path, check_writable, write_text
from pisjax.model import checks
from pisjax.model.by_type import types_in
from pisjax.model.system import System
from pisjax.planning.backtesting.results import BacktestedPlan, NoPlan, PlanWithTests
from pisjax.planning.full_study import study_plan
from pisjax.planning.plan import Plan, single_plans
from pisjax.planning.row import is_priced, plan_row
from pisjax.records.fitting.results import Fit
from pisjax.reporting import backtests, fits, plans
from pisjax.reporting.labels import Labels
from pisjax.reporting.plan_section import plan_section
from pisjax.reporting.plan_summary import ReportedPlan
from pisjax.reporting.restocking import rule_section
from pisjax.reporting.sections import Section
from pisjax.reporting.tables import Block, Tags
from pisjax.reporting.template import page_template
from pisjax.restocking.results import NoRule, Restocking
from pisjax.solver.methods.base import Method

MOST_IN_FULL = 20
"""The most plans or rules that get a section. Each takes many more, for its curve and studies."""

Result = Plan | PlanWithTests | Restocking | NoPlan | NoRule


class ReportedRule(NamedTuple):
    """A restocking rule to report on, and the text that tells it from the others."""

    result: Restocking
    tags: Tags

    @property
    def is_usable(self) -> bool:
        return self.result.feasible


def check_extras() -> None:
    """Raise unless the libraries that draw the page are installed."""
    require_extra("matplotlib", "plot", named("report", keyword="A report"))
    require_extra("jinja2", "plot", named("report", keyword="A report"))


def report(
    plans: Result | Sequence[Result] | Mapping[Any, Result],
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
        method: The method that made the plans, if it is your own. A plan keeps any other.

    Returns:
        The page.
    """
    results = list(_one_by_one(plans))
    unplanned = [result for result in results if isinstance(result, NoPlan | NoRule)]
    if len(unplanned) == len(results):
        raise InputError(named("plans") + (" has no group with a plan" if results else " is empty"))
    if titles is not None and (isinstance(titles, str) or len(titles) != len(results)):
        raise InputError(
            named("titles") + f" must be a list of {len(results)}, one a plan, got {titles!r}"
        )
    if types is not None and (isinstance(types, str) or len(types) != 2):
        raise InputError(named("types") + f" must be a pair of names, got {types!r}")

    reported: list[ReportedPlan | ReportedRule] = []
    for index, result in enumerate(results):
        title = {"Plan": str(titles[index])} if titles else {}
        if isinstance(result, Restocking):
            reported.append(ReportedRule(result, title or dict(result.records.group)))
        elif isinstance(result, PlanWithTests):
            unit = "day" if isinstance(result, BacktestedPlan) else time_unit
            labels = Labels(_type_names(result.plan, result.types, types), unit)
            tags = title or dict(result.group)
            defaults = at_level(Level.NOTE, result.notices)
            row = result.fit.as_dict() if result.fit else {}
            reported.append(
                ReportedPlan(
                    result.plan, labels, tags, row, method=method, tested=result, defaults=defaults
                )
            )
        elif isinstance(result, Plan):
            fitted = fit.by_type.names if fit else ("A", "B")
            labels = Labels(_type_names(result, fitted, types), time_unit)
            row = fit.as_dict() if fit else {}
            reported.append(ReportedPlan(result, labels, title, row, method=method))
    return write_page(reported, path, life_change=life_change, unplanned=unplanned)


def _one_by_one(given: Result | Sequence[Result] | Mapping[Any, Result]) -> Iterator[Result]:
    """Each single result in a result, an array of plans, or a list or a dict of those."""
    if isinstance(given, Mapping):
        given = list(given.values())
    elif not isinstance(given, Sequence):
        given = [given]
    for result in given:
        if isinstance(result, PlanWithTests | Restocking | NoPlan | NoRule):
            yield result
        else:
            checks.require_type("plans", result, Plan)
            yield from single_plans(result)


def _type_names(plan: Plan, fitted: Sequence[str], given: Sequence[str] | None) -> tuple[str, ...]:
    """A network's own names, or else those given for the one or two types that were fitted."""
    return types_in(plan.system) or tuple(given or fitted)[: len(fitted)]


def write_page(
    reported: Sequence[ReportedPlan | ReportedRule],
    path: Path | None,
    *,
    life_change: float,
    notices: Sequence[Notice] = (),
    unplanned: Sequence[NoPlan | NoRule] = (),
) -> str:
    """The page of some plans or of some rules, which is also written to `path`.

    The `notices`, and why each group in `unplanned` has no result, are at its top.
    """
    reported_plans = [x for x in reported if isinstance(x, ReportedPlan)]
    rules = [x for x in reported if isinstance(x, ReportedRule)]
    pairs = [x for x in reported_plans if isinstance(x.plan.system, System)]
    if rules and reported_plans:
        raise InputError(
            named("plans") + " mixes restocking rules with plans. Make a report of each"
        )
    if 0 < len(pairs) < len(reported_plans):
        raise InputError(named("plans") + " mixes networks with systems. Make a report of each")
    check_extras()
    if path is not None:
        check_writable(path)

    noun = "rule" if rules else "plan"
    count = len(reported) + len(unplanned)
    failed = count - sum(x.is_usable for x in reported)
    notices = [*notices, *map(_unplanned_warning, unplanned)]
    if failed and count > 1:
        text = f"No usable {noun} was found for {failed:,} of the {count:,} scenarios."
        notices.insert(0, warning("unusable", text))
    if len(reported) > MOST_IN_FULL:
        limit = f"report shows only the first {MOST_IN_FULL} of {len(reported):,} {noun}s in full."
        warnings.warn(f"the {limit}", stacklevel=3)
        notices.append(warning("cut-short", f"The {limit}"))

    sections = []
    with progress_bar("Writing the report", min(len(reported), MOST_IN_FULL)) as advance:
        for index, x in enumerate(reported[:MOST_IN_FULL]):
            if isinstance(x, ReportedRule):
                name, sites = ", ".join(x.tags.values()), [rule.result for rule in rules]
                sections.append(rule_section(x.result, name, f"rule{index}", sites))
            else:
                sections.append(_studied_section(x, f"plan{index}", life_change))
            advance(1)
    labels = Labels(has_costs=False) if rules else _plain_labels(reported_plans)
    no_plans = [x for x in unplanned if isinstance(x, NoPlan)]
    page = page_template().render(
        sections=sections,
        overview=_overview(pairs, no_plans, labels) if pairs else [],
        is_alone=count == 1,
        noun=noun,
        pair=labels.types if pairs and len(labels.types) == 2 else None,
        notices=notices,
        labels=labels,
        version=version(),
    )
    if path is not None:
        write_text(path, page)
    return page


def _unplanned_warning(result: NoPlan | NoRule) -> Notice:
    """Why a group has no plan or no rule, for a reader who runs no command."""
    if isinstance(result, NoRule):
        group, labels = result.records.group, Labels()
    else:
        group, labels = result.group, fits.labels_of(result.fit)
    return warning("not-planned", labels.plain(result.explain())).of_group(group)


def _studied_section(reported: ReportedPlan, svg_id: str, life_change: float) -> Section:
    """Ask for a plan's studies, and lay them out."""
    study = study_plan(
        reported.plan,
        model_plan=reported.tested.model_plan if reported.tested else reported.plan,
        is_usable=reported.is_usable,
        life_change=life_change,
        method=reported.method,
    )
    plain = dataclasses.replace(reported, labels=_plain_labels([reported]))
    return plan_section(plain, study, svg_id)


def _plain_labels(sections: Sequence[ReportedPlan]) -> Labels:
    """The page's labels for these sections, with the types' names if they agree on them."""
    labels = sections[0].labels
    if any(section.labels.types != labels.types for section in sections):
        labels = Labels(time_unit=labels.time_unit)
    has_costs = any(is_priced(section.plan) for section in sections)
    return dataclasses.replace(labels, has_costs=has_costs, is_plain=True)


def _overview(
    sections: Sequence[ReportedPlan], unplanned: Sequence[NoPlan], labels: Labels
) -> Iterator[Block]:
    """A table with a line for each plan, and its footnote."""
    tags = [section.tags or {"Plan": str(n)} for n, section in enumerate(sections, 1)]
    groups = [x.tested for x in sections if x.tested and x.tested.group]
    if len(groups) < len(sections):
        yield next(plans.overview([plan_row(section.plan) for section in sections], tags, labels))
        return
    for result in unplanned:  # under the same headings as the others
        whole_name = ", ".join(result.group.values())
        tags.append({heading: result.group.get(heading, whole_name) for heading in tags[0]})
    yield next(backtests.overview([*groups, *unplanned], tags, labels))
    yield backtests.FROM_THE_BACKTEST
