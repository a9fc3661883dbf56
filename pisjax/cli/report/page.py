"""The flag, and the order of the page."""

import os
from collections.abc import Iterable, Iterator, Sequence

import click
from rich.console import RenderableType

from pisjax import checks
from pisjax.cli import planning, runtime
from pisjax.cli.output import Output
from pisjax.cli.report import assumptions, sections
from pisjax.cli.report.markup import Html, bullets, convert, document, tag
from pisjax.cli.report.sections import Planned
from pisjax.cli.scenarios import Batch
from pisjax.files import check_writable, write_text
from pisjax.progress import progress_bar
from pisjax.version import version

MOST_IN_FULL = 20
"""Each takes fifteen more plans and five pictures."""

report_option = click.option(
    "--report",
    metavar="FILE.html",
    help="Also write a page with the plan, its trade-off curve, sensitivities and assumptions.",
)


def check_report(path: str, output: Output, source: str | None) -> None:
    """Refuse, before any computing, a report that could not be drawn or written."""
    if not path.lower().endswith((".html", ".htm")):
        raise click.UsageError("--report needs a file name that ends in .html.")
    if output.path and os.path.realpath(output.path) == os.path.realpath(path):
        raise click.UsageError("--report and --output name the same file.")
    check_writable(path, [source])
    checks.require_extra("matplotlib", "plot", "--report")


def write_report(
    path: str, batch: Batch, plans: Sequence[Planned], overview: Iterable[RenderableType], time: str
) -> None:
    """Write the page. `overview` is the table of all plans, which is shown if there are several."""
    name = planning.title(plans[0].scenario) if len(plans) == 1 else ""
    is_named = name and name != plans[0].scenario.place
    title = f"Supply plan: {name}" if is_named else "Supply plan" + "s" * (len(plans) > 1)
    is_alone = len(plans) == 1
    shown = plans[:MOST_IN_FULL]
    parts: list[Html] = []
    with progress_bar("Writing the report", len(shown), None) as advance:
        for n, planned in enumerate(shown):
            heading = [] if is_alone else [tag("h2", planning.title(planned.scenario))]
            own = _one(planned, n, "h2" if is_alone else "h3", time)
            parts.append(tag("section", *heading, *own, id=f"plan-{n}"))
            advance(1)
    content = [
        tag("h1", title),
        tag("p", "Two perishable stocks, where A stands in when B runs out.", class_="quiet"),
        *_failures(batch, plans),
        *([] if is_alone else _contents(plans, overview, time)),
        *parts,
        tag("h2", "What the model assumes"),
        bullets(assumptions.MODEL),
        tag("p", f"Made with pisjax {version()}. {assumptions.CREDIT}", class_="quiet"),
    ]
    write_text(path, document(title, content))


def _failures(batch: Batch, plans: Sequence[Planned]) -> Iterator[Html]:
    failed = sum(not planned.plan.converged for planned in plans)
    if failed and len(plans) > 1:
        words = f"No usable plan was found for {failed:,} of the {len(plans):,} scenarios."
        yield tag("p", words, class_="warning")
    if batch.failures > failed:
        words = "Some rows of the table could not be read, and are missing from this page."
        yield tag("p", words, class_="warning")


def _contents(
    plans: Sequence[Planned], overview: Iterable[RenderableType], time: str
) -> Iterator[Html]:
    yield convert(next(iter(overview)))
    yield tag("p", sections.units(time), class_="quiet")
    if len(plans) > MOST_IN_FULL:
        words = f"the report shows only the first {MOST_IN_FULL} of {len(plans):,} plans in full."
        runtime.warn(words)
        yield tag("p", words.capitalize(), class_="warning")
    titles = (planning.title(planned.scenario) for planned in plans[:MOST_IN_FULL])
    yield tag("nav", bullets(tag("a", title, href=f"#plan-{n}") for n, title in enumerate(titles)))


def _one(planned: Planned, number: int, heading: str, time: str) -> Iterator[Html]:
    yield from sections.headlines(planned, time)
    yield tag(heading, "The plan")
    yield from sections.details(planned)
    yield tag(heading, "The trade-off: what a tighter loss target costs")
    yield from sections.tradeoff(planned, f"curve{number}", time)
    if planned.plan.converged:
        yield tag(heading, "Sensitivities: what a small change does")
        yield from sections.sensitivities(planned, time)
        yield tag(heading, "Stock and age distributions")
        yield from sections.distributions(planned, f"shelf{number}", time)
    yield tag(heading, "Assumptions behind this plan")
    yield bullets(assumptions.of_plan(planned.scenario, time))
