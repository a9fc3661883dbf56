"""The HTML page: what each plan's part needs is worked out here, and `page.html` lays it out."""

import dataclasses
import functools
import importlib.resources
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

import pisjax
from pisjax import checks, fields
from pisjax.cores import in_background
from pisjax.distributions import curves
from pisjax.errors import InputError, named, require_extra, with_flags
from pisjax.files.output import Path, check_writable, write_text
from pisjax.files.text import for_terminal
from pisjax.fitting import columns
from pisjax.fitting.backtested import BacktestedPlan
from pisjax.fitting.results import Fit, type_names
from pisjax.methods.base import Method, method_named
from pisjax.methods.exact import Exact
from pisjax.planning import studies
from pisjax.planning.plan import Plan, doubts_of, inputs_of, on_host, with_error
from pisjax.plots import history, planning as planning_plots, shelves
from pisjax.progress import progress_bar
from pisjax.report import backtests, fits, plans as plan_tables
from pisjax.report.pictures import picture
from pisjax.report.tables import Row
from pisjax.report.words import Words, given, number, percent, planned, setting

MOST_IN_FULL = 20
"""Each takes fifteen more plans and five pictures."""

_RATE_CHANGE = 0.01


@dataclasses.dataclass(frozen=True)
class Case:
    """One plan, and what else is known of it.

    Attributes:
        plan: In NumPy.
        words: The names of its types and its unit of time.
        label: The text that tells it from the others, by heading.
        source: Where its inputs came from.
        fitted: The row of the fit that it was made from.
        method: The method that made it, if its name does not say all.
        tested: Its backtest, and what led to it.
    """

    plan: Plan
    words: Words
    label: Mapping[str, str] = dataclasses.field(default_factory=dict)
    source: str = ""
    fitted: Row = dataclasses.field(default_factory=dict)
    method: Method | None = None
    tested: BacktestedPlan | None = None

    @property
    def name(self) -> str:
        return ", ".join(filter(None, self.label.values()))

    @property
    def is_usable(self) -> bool:
        return self.tested.holds is not False if self.tested else bool(self.plan.converged)

    def solver(self) -> Method:
        if self.plan.order:
            return Exact(int(self.plan.order))
        if self.method is None and self.plan.method not in fields.METHODS:
            raise InputError(
                f"pass the {self.plan.method} that made the plan as " + named("method")
            )
        return self.method or method_named(self.plan.method)


def cases_of(
    plans: Any,
    fit: Fit | None,
    titles: Sequence[str] | None,
    types: tuple[str, str] | None,
    time_unit: str,
    method: Method | None,
) -> list[Case]:
    """From the arguments of `pisjax.report`."""
    each: list[Plan | BacktestedPlan] = []
    plans = list(plans.values()) if isinstance(plans, Mapping) else plans
    for array in plans if isinstance(plans, Sequence) else [plans]:
        if isinstance(array, BacktestedPlan):
            each.append(array)
            continue
        checks.require_type("plans", array, Plan)
        array = with_error(array)
        each += [array.at(index) for index in np.ndindex(array.cost.shape)]
    if not each:
        raise InputError(named("plans") + " is empty")
    if titles is not None and (isinstance(titles, str) or len(titles) != len(each)):
        raise InputError(
            named("titles") + f" must be a list of {len(each)}, one a plan, got {titles!r}"
        )
    if types is not None and (isinstance(types, str) or len(types) != 2):
        raise InputError(named("types") + f" must be a pair of names, got {types!r}")
    words = Words(time_unit, types or (type_names(fit.type_a, fit.type_b) if fit else Words.types))
    labels = [{"Plan": str(title)} for title in titles] if titles else [{}] * len(each)

    def case(plan: Plan | BacktestedPlan, label: Mapping[str, str]) -> Case:
        if isinstance(plan, Plan):
            return Case(plan, words, label, fitted=fit.as_dict() if fit else {}, method=method)
        own = fits.words_of(plan.fit)
        own = dataclasses.replace(own, types=types or own.types)
        return Case(plan.plan, own, label or plan.fit.group, "", plan.fit.as_dict(), method, plan)

    return [case(plan, label) for plan, label in zip(each, labels, strict=True)]


def check_extras() -> None:
    feature = named("report", keyword="A report")
    require_extra("matplotlib", "plot", feature)
    require_extra("jinja2", "plot", feature)


def write(
    cases: Sequence[Case], path: Path | None, *, life_change: float, problems: Sequence[str] = ()
) -> str:
    """The page, which is also written to `path`. `problems` are shown at its top."""
    check_extras()
    if path is not None:
        check_writable(path)
    shown, problems = cases[:MOST_IN_FULL], list(problems)
    if (failed := sum(not case.is_usable for case in cases)) and len(cases) > 1:
        problems.insert(
            0, f"No usable plan was found for {failed:,} of the {len(cases):,} scenarios."
        )
    if len(cases) > len(shown):
        limit = f"report shows only the first {len(shown)} of {len(cases):,} plans in full."
        warnings.warn(f"the {limit}", stacklevel=3)
        problems.append(f"The {limit}")

    sections = []
    with progress_bar("Writing the report", len(shown)) as advance:
        for index, case in enumerate(shown):
            sections.append(_section(case, index, life_change))
            advance(1)
    words = cases[0].words
    if any(case.words != words for case in cases):
        words = Words(words.time)
    labels = [case.label or {"Plan": str(n)} for n, case in enumerate(cases, 1)]
    tested = [case.tested for case in cases if case.tested and case.tested.fit.group]
    if len(tested) == len(cases):
        overview = next(backtests.overview(tested))
    else:
        overview = plan_tables.overview([case.plan for case in cases], labels, words)
    text = _template().render(
        sections=sections,
        overview=overview,
        is_alone=len(cases) == 1,
        problems=problems,
        words=words,
        version=pisjax.__version__,
    )
    if path is not None:
        write_text(path, text)
    return text


def _section(case: Case, index: int, life_change: float) -> dict[str, Any]:
    plan, words, method = case.plan, case.words, case.solver()
    if case.is_usable:  # its distributions are compiled while the plans are made
        in_background(lambda: curves.of_both(plan.system, method))
    goals = {"bounds": plan.bounds, "uncertainty": plan.uncertainty, "method": method}
    target = inputs_of(plan).get("max_loss")
    assert plan.costs is not None
    losses = studies.losses_through(target)
    curve = on_host(studies.tradeoff(plan.system, plan.costs, plan.targets, losses=losses, **goals))  # type: ignore[arg-type]
    section = {
        "name": case.name,
        "title": case.name or case.source or f"Plan {index + 1}",
        "plan": plan,
        "words": words,
        "warnings": list(_warnings(case)),
        "details": list(plan_tables.one_plan(plan, case.label, words)),
        "curve": _curve(curve, target, words, f"curve{index}"),
        "curve_table": plan_tables.tradeoff_table(curve, words),
        "assumptions": list(_assumptions(case)),
        "is_usable": case.is_usable,
        "tested": case.tested and _history(case.tested, words, f"history{index}"),
    }
    if not case.is_usable:
        return section
    found = on_host(studies.around(plan, _RATE_CHANGE, life_change, method=method))
    rows = plan_tables.sensitivity_rows(found, _RATE_CHANGE, life_change)
    return section | {
        "cards": _cards(case),
        "sensitivities": plan_tables.sensitivity_tables(rows, words),
        "shelves": list(_shelves(plan, method, words, f"shelf{index}")),
    }


def _history(tested: BacktestedPlan, words: Words, name: str) -> dict[str, Any]:
    types = [_one_line(own) for own in words.types[: 1 + words.has_b]]

    def drawn(draw: Any, kind: str, shows: str) -> str:
        return picture(lambda ax: draw(ax, tested, types), f"{name}-{kind}", shows, (7.4, 3.0))

    return {
        "parts": list(backtests.one_plan(tested, words)),
        "estimates": list(fits.estimates(tested.fit, words, with_supply=False)),
        "demand": drawn(history.draw_demand, "demand", "The recorded demand over time"),
        "stock": tested.backtest
        and drawn(history.draw_backtest, "stock", "The backtest's stock and shortages over time"),
        "is_tightened": tested.is_tightened,
    }


def _cards(case: Case) -> list[tuple[str, str, str]]:
    plan, words, test = case.plan, case.words, case.tested and case.tested.backtest
    performance, where = (test.mean, ", in the backtest") if test else (plan.performance, "")

    def share(fraction: Any) -> str:
        return percent(fraction, 3) if fraction >= 1e-5 else "<0.001%"

    return [
        *(
            (words.label(x), planned(getattr(plan.system, x)), words.unit(x))
            for x in words.shown(fields.SUPPLIES)
        ),
        ("Cost", planned(plan.cost), words.each),
        ("Lost", share(performance.loss), "of demand" + where),
        ("Expired", share(performance.outdating), "of supply" + where),
    ]


def _warnings(case: Case) -> Iterator[str]:
    """Every reason not to trust the plan."""
    if not case.is_usable:
        yield f"Not a plan to use. {(case.tested or case.plan).explain()}"
        return
    if case.tested:
        yield from map(with_flags, case.tested.doubts)
        return
    if not case.plan.order:
        yield "This plan comes from an approximation, and may miss its targets in the exact model."
    for doubt in map(with_flags, doubts_of(case.plan)):
        yield doubt[0].upper() + doubt[1:]
    if findings := columns.open_warnings(case.fitted):
        yield f"The records do not suit the model. {findings}"


def _curve(curve: studies.TradeOff, target: float | None, words: Words, name: str) -> str:
    def draw(ax: Any) -> None:
        planning_plots.tradeoff(curve, mark=target, ax=ax).set_ylabel(f"cost {words.each}")

    return picture(draw, name, "Cost and outdating against the loss target", (7.4, 3.8))


def _shelves(plan: Plan, method: Method, words: Words, name: str) -> Iterator[dict[str, Any]]:
    """Each shelf's type, and if it is ever stocked, pictures of its stock and its age."""
    found = dict(zip("ab", curves.of_both(plan.system, method), strict=True))
    supplies = words.shown(fields.SUPPLIES)
    for shelf, supply, own in zip("ab", supplies, map(_one_line, words.types), strict=False):

        def stock(ax: Any, shelf: str = shelf, own: str = own) -> None:
            shelves.draw_stock(ax, found[shelf]["stock"], own)

        def age(ax: Any, shelf: str = shelf, own: str = own) -> None:
            shelves.draw_age(ax, found[shelf]["age"], (own, _one_line(words.types[1])))
            ax.set_xlabel(f"Age of the oldest unit, in {words.times}")

        kinds = {"stock": stock, "age": age} if getattr(plan.system, supply) else {}
        pictures = [
            picture(
                draw,
                f"{name}-{shelf}-{kind}",
                f"The distribution of {kind} on shelf {own}",
                (5.2, 3.1),
            )
            for kind, draw in kinds.items()
        ]
        yield {"type": own, "pictures": pictures}


def _assumptions(case: Case) -> Iterator[str]:
    """A sentence or two for each thing that this plan takes as given."""
    words, values = case.words, inputs_of(case.plan)
    if case.source and not case.fitted.get("fit_start"):
        yield f"The inputs come from {case.source}."
    costs = [
        f"{given(values[c.name])} for {words.label(c.name)}"
        for c in fields.COSTS
        if c.name in words.shown(values)
    ]
    yield f"The costs counted are {'; '.join(costs)}."
    errors = [values.get(name, case.fitted.get(name)) or 0.0 for name in fields.STANDARD_ERRORS]
    spread = (
        f"standard errors of {number(errors[0], 3)} for {words.types[0]} and "
        f"{number(errors[1], 3)} for {words.types[1]}, in units {words.each}"
        if words.has_b
        else f"a standard error of {number(errors[0], 3)} units {words.each}"
    )
    if "confidence" in values:
        yield (
            f"The demand is an estimate, with {spread}. Each target is to hold with "
            f"{setting('confidence', values['confidence'])} confidence. The supply is taken as "
            "exact."
        )
    elif any(errors):
        yield (
            f"The demand is an estimate, with {spread}, but the plan takes it as exact. A target "
            "that binds is then about as likely to be missed as met: a confidence adds a margin."
        )
    else:
        yield "The demand is taken as exact."
    yield from fits.records_behind(case.fitted, words)


def _one_line(text: str) -> str:
    return for_terminal(" ".join(text.split()))


@functools.cache
def _template() -> Any:
    """Everything that it prints is escaped, and has its control characters spelled out."""
    import jinja2
    from markupsafe import Markup

    def harmless(value: Any) -> Any:
        if isinstance(value, Markup):
            return value
        return Markup("<br>").join(map(_one_line, str(value).split("\n")))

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
