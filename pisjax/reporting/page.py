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
from pisjax.backtesting.results import BacktestedPlan, NoPlan, weekly
from pisjax.distributions import curves
from pisjax.errors import InputError, named, require_extra
from pisjax.files.output import Path, check_writable, write_text
from pisjax.files.text import for_terminal
from pisjax.fitting import columns
from pisjax.fitting.results import Fit
from pisjax.planning import studies
from pisjax.planning.plan import Plan, doubts_of, inputs_of, on_host, with_error
from pisjax.plots import history, planning as planning_plots, shelves
from pisjax.plots.axes import shortened
from pisjax.reporting import backtests, fits, plans as plan_tables
from pisjax.reporting.pictures import picture
from pisjax.reporting.tables import Part, Row
from pisjax.reporting.words import Words, given, planned, setting
from pisjax.runtime.progress import progress_bar
from pisjax.solver.methods.base import Method, method_named
from pisjax.solver.methods.exact import Exact
from pisjax.wording import counted, number, percent

MOST_IN_FULL = 20
"""Each takes fifteen more plans and five pictures."""

_RATE_CHANGE = 0.01
_NAME_WIDTH = 24  # letters, in a picture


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
) -> tuple[list[Case], list[NoPlan]]:
    """From the arguments of `pisjax.report`, with the groups that could not be planned."""
    each: list[Plan | BacktestedPlan | NoPlan] = []
    plans = list(plans.values()) if isinstance(plans, Mapping) else plans
    for array in plans if isinstance(plans, Sequence) else [plans]:
        if isinstance(array, BacktestedPlan | NoPlan):
            each.append(array)
            continue
        checks.require_type("plans", array, Plan)
        array = with_error(array)
        each += [array.at(index) for index in np.ndindex(array.cost.shape)]
    unplanned = [plan for plan in each if isinstance(plan, NoPlan)]
    if len(unplanned) == len(each):
        raise InputError(named("plans") + (" has no group with a plan" if each else " is empty"))
    if titles is not None and (isinstance(titles, str) or len(titles) != len(each)):
        raise InputError(
            named("titles") + f" must be a list of {len(each)}, one a plan, got {titles!r}"
        )
    if types is not None and (isinstance(types, str) or len(types) != 2):
        raise InputError(named("types") + f" must be a pair of names, got {types!r}")
    words = fits.words_of(fit, time_unit) if fit else Words(time_unit)
    words = dataclasses.replace(words, types=types or words.types)
    labels = [{"Plan": str(title)} for title in titles] if titles else [{}] * len(each)

    def case(plan: Plan | BacktestedPlan, label: Mapping[str, str]) -> Case:
        if isinstance(plan, Plan):
            return Case(plan, words, label, fitted=fit.as_dict() if fit else {}, method=method)
        own = fits.words_of(plan.fit)
        own = dataclasses.replace(own, types=types or own.types)
        return Case(plan.plan, own, label or plan.fit.group, "", plan.fit.as_dict(), method, plan)

    pairs = zip(each, labels, strict=True)
    return [case(x, label) for x, label in pairs if not isinstance(x, NoPlan)], unplanned


def _for_the_page(words: Words, cases: Sequence[Case]) -> Words:
    has_costs = any(fields.is_priced(inputs_of(case.plan)) for case in cases)
    return dataclasses.replace(words, has_costs=has_costs, is_plain=True)


def check_extras() -> None:
    feature = named("report", keyword="A report")
    require_extra("matplotlib", "plot", feature)
    require_extra("jinja2", "plot", feature)


def write(
    cases: Sequence[Case],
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
    cases = [dataclasses.replace(x, words=_for_the_page(x.words, [x])) for x in cases]
    shown, problems, count = cases[:MOST_IN_FULL], list(problems), len(cases) + len(unplanned)
    if (failed := count - sum(case.is_usable for case in cases)) and count > 1:
        problems.insert(0, f"No usable plan was found for {failed:,} of the {count:,} scenarios.")
    for own in unplanned:
        problems.append(
            columns.labelled(own.fit.group, fits.words_of(own.fit).plain(own.explain()))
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
    if any((x.words.types, x.words.has_b) != (words.types, words.has_b) for x in cases):
        words = Words(words.time)
    words = _for_the_page(words, cases)
    labels = [case.label or {"Plan": str(n)} for n, case in enumerate(cases, 1)]
    tested = [case.tested for case in cases if case.tested and case.tested.fit.group]
    if len(tested) == len(cases):
        overview = next(backtests.overview([*tested, *unplanned]))
    else:
        overview = plan_tables.overview([case.plan for case in cases], labels, words)
    text = _template().render(
        sections=sections,
        overview=overview,
        is_alone=count == 1,
        problems=problems,
        words=words,
        version=pisjax.__version__,
    )
    if path is not None:
        write_text(path, text)
    return text


def _section(case: Case, index: int, life_change: float) -> dict[str, Any]:
    plan, words, method = case.plan, case.words, case.solver()
    goals = {"bounds": plan.bounds, "uncertainty": plan.uncertainty, "method": method}
    target = inputs_of(plan).get("max_loss")
    assert plan.costs is not None
    chosen = inputs_of(case.tested.model_plan).get("max_loss") if case.tested else target
    losses = studies.losses_through(target, studies.losses_through(chosen))
    curve = on_host(studies.tradeoff(plan.system, plan.costs, plan.targets, losses=losses, **goals))  # type: ignore[arg-type]
    section = {
        "name": case.name,
        "title": case.name or case.source or f"Plan {index + 1}",
        "plan": plan,
        "words": words,
        "warnings": list(map(words.plain, _warnings(case))),
        "details": list(plan_tables.one_plan(plan, case.label, words)),
        "curve": _curve(curve, chosen, target, words, f"curve{index}"),
        "is_loss_tightened": target != chosen,
        "curve_table": plan_tables.tradeoff_table(curve, words),
        "assumptions": list(_assumptions(case)),
        "is_usable": case.is_usable,
        "tested": case.tested and _history(case.tested, words, f"history{index}"),
    }
    if not case.is_usable:
        return section
    section["cards"] = _cards(case)
    try:
        found = on_host(studies.around(plan, _RATE_CHANGE, life_change, method=method))
    except InputError:
        tables: Sequence[Part] = ["They are left out: a change would pass the model's limits."]
    else:
        rows = plan_tables.sensitivity_rows(found, _RATE_CHANGE, life_change)
        tables = plan_tables.sensitivity_tables(rows, words)
    pictures = list(_shelves(plan, method, words, f"shelf{index}"))
    return section | {"sensitivities": tables, "shelves": pictures}


def _short_types(words: Words) -> list[str]:
    """The types' names for a picture, where they must fit and still differ."""
    a, b = (shortened(_one_line(name), _NAME_WIDTH) for name in words.types)
    return [a, b] if a != b else [f"{a} (1)", f"{b} (2)"]


def _history(tested: BacktestedPlan, words: Words, name: str) -> dict[str, Any]:
    types = _short_types(words)[: 1 + words.has_b]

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
    performance, where = (
        (test.mean, ", in the backtest")
        if test
        else (plan.performance, ", in the model" * bool(case.tested))
    )

    def supply(name: str) -> tuple[str, str, str]:
        rate = getattr(plan.system, name)
        if words.time != "day":
            return words.label(name), planned(rate), words.unit(name)
        count, units = counted(weekly(rate), "unit").split()
        return words.label(name), count, f"{units} a week, or {planned(rate)} a day"

    return [
        *map(supply, words.shown(fields.SUPPLIES)),
        *[("Cost", planned(plan.cost), words.each)] * words.has_costs,
        ("Lost", percent(performance.loss, 3), "of demand" + where),
        ("Expired", percent(performance.outdating, 3), "of supply" + where),
    ]


def _warnings(case: Case) -> Iterator[str]:
    """Every reason not to trust the plan."""
    if not case.is_usable:
        if case.tested:
            yield f"Not a plan to use. {backtests.explained(case.tested, case.words)}"
        else:
            yield f"Not a plan to use. {plan_tables.verdict(case.plan, case.words)}"
        return
    if case.tested:
        yield from case.tested.doubts
        return
    if not case.plan.order:
        yield "This plan comes from an approximation, and may miss its targets in the exact model."
    for doubt in map(case.words.plain, doubts_of(case.plan)):
        yield doubt[0].upper() + doubt[1:]
    if findings := columns.open_warnings(case.fitted):
        yield f"The records do not suit the model. {findings}"


def _curve(
    curve: studies.TradeOff, chosen: float | None, used: float | None, words: Words, name: str
) -> str:
    total = "cost" if words.has_costs else "total supply"

    def draw(ax: Any) -> None:
        planning_plots.tradeoff(
            curve, mark=chosen, tightened=used if used != chosen else None, ax=ax
        )
        ax.set_ylabel(f"{total} {words.each}")

    shows = f"{total.capitalize()} and outdating against the loss target"
    return picture(draw, name, shows, (7.4, 3.8))


def _shelves(plan: Plan, method: Method, words: Words, name: str) -> Iterator[dict[str, Any]]:
    """Each shelf's type, and if it is ever stocked, pictures of its stock and its age."""
    found = dict(zip("ab", curves.of_both(plan.system, method), strict=True))
    supplies = words.shown(fields.SUPPLIES)
    short = _short_types(words)
    for shelf, supply, own, whole in zip("ab", supplies, short, words.types, strict=False):

        def stock(ax: Any, shelf: str = shelf, own: str = own) -> None:
            shelves.draw_stock(ax, found[shelf]["stock"], own)

        def age(ax: Any, shelf: str = shelf, own: str = own) -> None:
            shelves.draw_age(ax, found[shelf]["age"], (own, short[1]))
            ax.set_xlabel(f"Age of the oldest unit, in {words.times}")

        kinds = {"stock": stock, "age": age} if getattr(plan.system, supply) else {}
        pictures = [
            picture(
                draw,
                f"{name}-{shelf}-{kind}",
                f"The distribution of {kind} on " + (f"shelf {whole}" if whole else "the shelf"),
                (5.2, 3.1),
            )
            for kind, draw in kinds.items()
        ]
        yield {"type": whole or "units", "pictures": pictures}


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
    if words.has_costs:
        yield f"The costs counted are {'; '.join(costs)}."
    else:
        alike = ", whichever its type" * words.has_b
        yield f"No prices tell one unit from another{alike}, so the plan is the least total supply."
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
            "that the plan only just meets is then about as likely to be missed as met."
        )
    else:
        yield "The demand is taken as exact."
    yield from map(words.plain, fits.records_behind(case.fitted, words))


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
