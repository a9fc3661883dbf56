"""The HTML page: an overview of the plans and a section for each, which `page.html` lays out."""

import dataclasses
import functools
import importlib.resources
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pisjax import fields
from pisjax.backtesting.results import NoPlan
from pisjax.errors import named, require_extra
from pisjax.files.text import one_line
from pisjax.files.writing import Path, check_writable, write_text
from pisjax.fitting.columns import with_group_prefix
from pisjax.planning.row import inputs_of, plan_row
from pisjax.reporting import backtests, fits, plans
from pisjax.reporting.labels import Labels
from pisjax.reporting.network_sections import network_contents
from pisjax.reporting.restocking_sections import restocking_contents
from pisjax.reporting.sections import Section, contents
from pisjax.reporting.tables import Block
from pisjax.restocking.results import Restocking
from pisjax.runtime.progress import progress_bar
from pisjax.version import version

MOST_IN_FULL = 20
"""The most plans that get a section. Each takes fifteen more plans and five pictures."""


def check_extras() -> None:
    """Raise unless the libraries that draw the page are installed."""
    require_extra("matplotlib", "plot", named("report", keyword="A report"))
    require_extra("jinja2", "plot", named("report", keyword="A report"))


def write_page(
    sections: Sequence[Section],
    path: Path | None,
    *,
    life_change: float,
    problems: Sequence[str] = (),
    unplanned: Sequence[NoPlan] = (),
) -> str:
    """The page, which is also written to `path`. `problems` and `unplanned` are at its top."""
    check_extras()
    if path is not None:
        check_writable(path)
    problems, count = list(problems), len(sections) + len(unplanned)
    if (failed := count - sum(section.is_usable for section in sections)) and count > 1:
        problems.insert(0, f"No usable plan was found for {failed:,} of the {count:,} scenarios.")
    problems += (
        with_group_prefix(x.fit.group, fits.labels_of(x.fit).plain(x.explain())) for x in unplanned
    )
    if len(sections) > MOST_IN_FULL:
        limit = f"report shows only the first {MOST_IN_FULL} of {len(sections):,} plans in full."
        warnings.warn(f"the {limit}", stacklevel=3)
        problems.append(f"The {limit}")

    shown = []
    with progress_bar("Writing the report", min(len(sections), MOST_IN_FULL)) as advance:
        for index, section in enumerate(sections[:MOST_IN_FULL]):
            section = dataclasses.replace(section, labels=_plain_labels([section]))
            shown.append(contents(section, index, life_change))
            advance(1)
    labels = _plain_labels(sections)
    return _render(shown, _overview(sections, unplanned, labels), count, problems, labels, path)


def write_page_by_type(
    results: Sequence[Any], titles: Sequence[str] | None, time_unit: str, path: Path | None
) -> str:
    """The same for networks' plans or for restocking rules, among which some groups have none."""
    is_rules = any(isinstance(result, Restocking) for result in results)
    contents_of: Any = restocking_contents if is_rules else network_contents
    check_extras()
    if path is not None:
        check_writable(path)
    labels, shown, problems = Labels(("",), time_unit, False, is_plain=True), [], []
    for index, result in enumerate(results):
        group = getattr(getattr(result, "fit", None), "group", {})
        if isinstance(result, NoPlan):
            problems.append(with_group_prefix(group, labels.plain(result.explain())))
        else:
            name = str(titles[index]) if titles else ", ".join(group.values())
            with progress_bar("Writing the report"):
                shown.append(contents_of(result, name, index, labels))
    return _render(shown, [], len(results), problems, labels, path, is_rules)


def _render(
    sections: list[dict[str, Any]],
    overview: Iterable[Block],
    count: int,
    problems: Sequence[str],
    labels: Labels,
    path: Path | None,
    is_rules: bool = False,
) -> str:
    text = _template().render(
        sections=sections,
        overview=overview,
        is_alone=count == 1,
        is_rules=is_rules,
        problems=problems,
        labels=labels,
        with_types=lambda text: fields.filled_in(text, *labels.types),
        version=version(),
    )
    if path is not None:
        write_text(path, text)
    return text


def _plain_labels(sections: Sequence[Section]) -> Labels:
    """The page's labels for these sections, with the types' names if they agree on them."""
    labels = sections[0].labels
    if any(section.labels.types != labels.types for section in sections):
        labels = Labels(time_unit=labels.time_unit)
    has_costs = any(fields.is_priced(inputs_of(section.plan)) for section in sections)
    return dataclasses.replace(labels, has_costs=has_costs, is_plain=True)


def _overview(
    sections: Sequence[Section], unplanned: Sequence[NoPlan], labels: Labels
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
