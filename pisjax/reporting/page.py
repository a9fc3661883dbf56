"""`pisjax.report`: an overview of some plans or rules and a section for each, in `page.html`."""

import dataclasses
import functools
import importlib.resources
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pisjax._support.errors import InputError, require_extra
from pisjax._support.messages import named
from pisjax._support.progress import progress_bar
from pisjax._support.text import one_line
from pisjax._support.version import version
from pisjax._support.writing import Path, check_writable, write_text
from pisjax.model import checks
from pisjax.model.by_type import types_in
from pisjax.model.network import Network
from pisjax.model.system import System
from pisjax.planning.backtesting.plan import NoPlan
from pisjax.planning.backtesting.results import BacktestedPlan, PlanWithTests, TestedPlan
from pisjax.planning.plan import Plan, with_error_estimate
from pisjax.planning.row import is_priced, plan_row
from pisjax.records.fitting.columns import with_group_prefix
from pisjax.records.fitting.results import Fit, types_of
from pisjax.reporting import backtests, fits, plans
from pisjax.reporting.labels import Labels
from pisjax.reporting.restocking import rule_section
from pisjax.reporting.sections import ReportedPlan, plan_section
from pisjax.reporting.tables import Block, Tags
from pisjax.restocking.results import NoRule, Restocking
from pisjax.solver.methods.base import Method

MOST_IN_FULL = 20
"""The most plans or rules that get a section. Each takes many more, for its curve and studies."""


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
    plans: Plan
    | BacktestedPlan
    | TestedPlan
    | Restocking
    | Sequence[Plan | BacktestedPlan | TestedPlan | Restocking | NoPlan | NoRule]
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
    unplanned = [result for result in results if isinstance(result, NoPlan | NoRule)]
    if len(unplanned) == len(results):
        raise InputError(named("plans") + (" has no group with a plan" if results else " is empty"))
    if titles is not None and (isinstance(titles, str) or len(titles) != len(results)):
        raise InputError(
            named("titles") + f" must be a list of {len(results)}, one a plan, got {titles!r}"
        )
    if types is not None and (isinstance(types, str) or len(types) != 2):
        raise InputError(named("types") + f" must be a pair of names, got {types!r}")

    each: list[Any] = []
    for index, result in enumerate(results):
        tags = {"Plan": str(titles[index])} if titles else {}
        if isinstance(result, Restocking):
            each.append(ReportedRule(result, tags or dict(result.records.group)))
        elif not isinstance(result, NoPlan | NoRule):
            tested = None if isinstance(result, Plan) else result
            source = tested.fit if tested else fit
            tags = tags or dict(source.group if tested and source else {})
            plan, names = tested.plan if tested else result, types_of(source) if source else "AB"
            names = types_in(plan.system) or tuple(types or names)[: len(names)]
            labels = Labels(names, "day" if isinstance(result, BacktestedPlan) else time_unit)
            row = source.as_dict() if source else {}
            each.append(ReportedPlan(plan, labels, tags, row, "", method, tested))
    return write_page(each, path, life_change=life_change, unplanned=unplanned)


def _one_by_one(plans: Any) -> Iterator[Any]:
    """Each single plan in a result, an array of plans, or a list or a dict of those."""
    plans = list(plans.values()) if isinstance(plans, Mapping) else plans
    for item in plans if isinstance(plans, Sequence) else [plans]:
        if isinstance(item, PlanWithTests | Restocking | NoPlan | NoRule):
            yield item
        else:
            checks.require_type("plans", item, Plan)
            yield from map(with_error_estimate(item).at, np.ndindex(item.cost.shape))


def write_page(
    reported: Sequence[Any],
    path: Path | None,
    *,
    life_change: float,
    problems: Sequence[str] = (),
    unplanned: Sequence[NoPlan | NoRule] = (),
) -> str:
    """The page of some `ReportedPlan`s or `ReportedRule`s, which is also written to `path`.

    `problems` and the groups that are `unplanned` are at its top.
    """
    kinds = {type(x.plan.system if isinstance(x, ReportedPlan) else x) for x in reported}
    is_rules, is_pair = ReportedRule in kinds, any(issubclass(x, System) for x in kinds)
    if (is_rules or Network in kinds) and len(kinds) > 1:
        mixed = "restocking rules with plans" if is_rules else "networks with systems"
        raise InputError(named("plans") + f" mixes {mixed}. Make a report of each")
    check_extras()
    if path is not None:
        check_writable(path)
    problems, count = list(problems), len(reported) + len(unplanned)
    noun = "rule" if is_rules else "plan"
    if (failed := count - sum(x.is_usable for x in reported)) and count > 1:
        problems.insert(0, f"No usable {noun} was found for {failed:,} of the {count:,} scenarios.")
    for x in unplanned:
        if isinstance(x, NoRule):
            problems.append(with_group_prefix(x.records.group, Labels().plain(x.explain())))
        else:
            problems.append(
                with_group_prefix(x.fit.group, fits.labels_of(x.fit).plain(x.explain()))
            )
    unplanned = [x for x in unplanned if isinstance(x, NoPlan)]
    if len(reported) > MOST_IN_FULL:
        limit = f"report shows only the first {MOST_IN_FULL} of {len(reported):,} {noun}s in full."
        warnings.warn(f"the {limit}", stacklevel=3)
        problems.append(f"The {limit}")

    sections = []
    with progress_bar("Writing the report", min(len(reported), MOST_IN_FULL)) as advance:
        for index, x in enumerate(reported[:MOST_IN_FULL]):
            if is_rules:
                sections.append(
                    rule_section(
                        x.result,
                        ", ".join(x.tags.values()),
                        f"rule{index}",
                        [y.result for y in reported],
                    )
                )
            else:
                x = dataclasses.replace(x, labels=_plain_labels([x]))
                sections.append(plan_section(x, f"plan{index}", life_change))
            advance(1)
    labels = Labels(has_costs=False) if is_rules else _plain_labels(reported)
    text = _template().render(
        sections=sections,
        overview=_overview(reported, unplanned, labels) if is_pair else [],
        is_alone=count == 1,
        noun=noun,
        pair=labels.types if is_pair and len(labels.types) == 2 else None,
        problems=problems,
        labels=labels,
        version=version(),
    )
    if path is not None:
        write_text(path, text)
    return text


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
    groups = [x.backtested for x in sections if x.backtested and x.backtested.fit.group]
    if len(groups) < len(sections):
        yield next(plans.overview([plan_row(section.plan) for section in sections], tags, labels))
        return
    for group in (x.fit.group for x in unplanned):  # under the same headings as the others
        tags.append({name: group.get(name, ", ".join(group.values())) for name in tags[0]})
    yield next(backtests.overview([*groups, *unplanned], tags, labels))
    yield backtests.FROM_THE_BACKTEST


@functools.cache
def _template() -> Any:
    """The page's template. All that it prints is escaped, with control characters spelled out."""
    import jinja2
    from markupsafe import Markup

    def harmless(value: Any) -> Any:
        if isinstance(value, Markup):
            return value
        return Markup("<br>").join(map(one_line, str(value).split("\n")))

    files = importlib.resources.files(__package__)
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: files.joinpath(name).read_text("utf-8")),
        autoescape=True,
        finalize=harmless,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    style = Markup(files.joinpath("style.css").read_text("utf-8"))
    return environment.get_template("page.html", globals={"style": style})
