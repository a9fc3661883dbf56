"""What `optimize`, `tradeoff` and `sensitivities` share: their flags, and plans as rows."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import click
import jax
import numpy as np

import pisjax as pj
from pisjax.cli import tables
from pisjax.cli.options import NUMBER, SYSTEM_FIELDS, Decorator, Field, flag_name
from pisjax.cli.output import Row
from pisjax.cli.scenarios import Batch, system_of
from pisjax.files import Scenario, for_terminal
from pisjax.planning.goals import SUPPLIES, TARGETS
from pisjax.planning.optimize import check_loads

Values = Mapping[str, Any]
"""One scenario's numbers, or columns of them, by the names of the flags."""


class _Fixed(Field):
    """`--supply-a` holds the rate too. A file's column of that name does not: it is today's."""

    def option(self, kind: click.ParamType | None = None) -> Decorator:
        names = flag_name(self.name), flag_name(self.name.removeprefix("fixed_"))
        return click.option(*names, self.name, type=NUMBER, help=self.help)


PLAN_FIELDS = (
    *(field for field in SYSTEM_FIELDS if field.name not in SUPPLIES),
    Field("cost_a", "The cost of a unit of A supplied.", default=1.0),
    Field("cost_b", "The cost of a unit of B supplied.", default=1.0),
    Field("cost_holding", "The cost of holding a unit for a day."),
    Field("cost_outdated", "The further cost of a unit that expires."),
    Field("cost_lost", "The cost of a request that is not served."),
    Field("cost_substituted", "The cost of serving a request for B from A."),
    Field("max_loss", "The most of all demand to lose, as 0.001 or 0.1%.", fraction=True),
    Field("max_loss_a", "The most of the demand for A to lose.", fraction=True),
    Field("max_loss_b", "The most of the demand for B to lose.", fraction=True),
    Field("max_outdating", "The most of all supply to let expire.", fraction=True),
    Field("max_age", "The highest mean age at issue, in days."),
    Field("min_supply_a", "The least supply of A."),
    Field("max_supply_a", "The most supply of A that can be had."),
    Field("min_supply_b", "The least supply of B."),
    Field("max_supply_b", "The most supply of B that can be had."),
    _Fixed("fixed_supply_a", "Hold the supply of A at this rate."),
    _Fixed("fixed_supply_b", "Hold the supply of B at this rate."),
    Field("confidence", "The chance with which each target must hold, such as 95%.", fraction=True),
    Field("demand_a_stderr", "The standard error of the demand for A, for --confidence."),
    Field("demand_b_stderr", "The standard error of the demand for B, for --confidence."),
)

_ERRORS = ("demand_a_stderr", "demand_b_stderr")
# For each argument of `optimize`: its type, and the flag behind each of its fields.
_GOALS: dict[str, tuple[Any, dict[str, str]]] = {
    "costs": (
        pj.Costs,
        {f.name: "cost_" + f.name.removeprefix("supply_") for f in dataclasses.fields(pj.Costs)},
    ),
    "targets": (pj.Targets, {name: f"max_{name}" for name in TARGETS}),
    "bounds": (pj.Bounds, {f.name: f.name for f in dataclasses.fields(pj.Bounds)}),
    "uncertainty": (pj.Uncertainty, {name: name for name in (*_ERRORS, "confidence")}),
}

LIMIT_WORDS = {
    "loss": "Share of demand lost",
    "loss_a": "Share of A's demand lost",
    "loss_b": "Share of B's demand lost",
    "outdating": "Share of supply that expires",
    "age": "Mean age at issue",
}


def arguments(values: Values) -> dict[str, Any]:
    """The arguments of `pj.optimize`, by keyword. Errors name the flag, not the field."""
    result: dict[str, Any] = {"system": system_of(values)}
    for argument, (kind, flags) in _GOALS.items():
        given = {field: values[flag] for field, flag in flags.items() if flag in values}
        try:
            result[argument] = kind(**given)
        except ValueError as error:
            field, _, rest = str(error).removeprefix(f"{kind.__name__}.").partition(" ")
            raise ValueError(f"{flags.get(field, field)} {rest}") from None
    if "confidence" not in values:
        result["uncertainty"] = None
    return result


def check(values: Values) -> None:
    """Refuse a scenario that cannot be planned, or that asks for nothing."""
    given = arguments(values)
    check_loads(given["system"], given["bounds"])
    if "confidence" in values:
        if not any(name in values for name in _ERRORS):
            raise ValueError(
                "confidence needs the standard errors of the demand: give --demand-a-stderr and "
                "--demand-b-stderr, or a FILE from pisjax fit"
            )
        if not given["targets"].as_dict():
            raise ValueError("confidence needs a target to apply to, such as --max-loss")
    motives = ("max_loss", "cost_lost", "min_supply", "fixed_supply")
    if not any(name.startswith(motives) for name in values):
        raise ValueError(
            "nothing here asks for demand to be served, so the cheapest supply is none. "
            "Give a target such as --max-loss 0.1%, or a --cost-lost"
        )


def alike(scenarios: Sequence[Scenario], size: int) -> list[tuple[list[int], Values]]:
    """The scenarios as columns, in blocks of at most `size` that set the same fields."""
    kinds: dict[frozenset[str], list[int]] = {}
    for index, scenario in enumerate(scenarios):
        kinds.setdefault(frozenset(scenario.values), []).append(index)
    return [
        (block, {name: np.array([scenarios[i].values[name] for i in block]) for name in names})
        for names, indices in kinds.items()
        for block in (indices[first : first + size] for first in range(0, len(indices), size))
    ]


def on_host(result: Any) -> Any:
    """A result in NumPy arrays, which are quicker than JAX's to take apart."""
    return jax.tree.map(np.asarray, result)


def flag_of(limit: str, values: Values) -> str:
    """The input behind a key of `Plan.binding`."""
    fixed = "fixed" + limit[3:]
    return f"max_{limit}" if limit in TARGETS else fixed if fixed in values else limit


def status_of(plan: pj.Plan) -> str:
    return pj.Status(int(plan.status)).name.lower().replace("_", " ")


def binding_of(plan: pj.Plan, values: Values) -> list[str]:
    """The inputs that hold one plan back, in the order of the flags."""
    flags = {flag_of(limit, values) for limit, binds in plan.binding.items() if binds}
    return [field.name for field in PLAN_FIELDS if field.name in flags]


def results(plan: pj.Plan, values: Values, fields: Sequence[str]) -> dict[str, Any]:
    """One plan as flat entries. Which entries there are depends on `fields` alone."""
    prices = dict.fromkeys((name for name in fields if name.startswith(("max", "min"))), None)
    for limit, price in plan.shadow_prices.items():
        if (flag := flag_of(limit, values)) in values and flag in prices:
            prices[flag] = float(price)
    for supply in SUPPLIES:
        if f"fixed_{supply}" in fields:  # the saving from one more unit, which can be negative
            saving = plan.shadow_prices[f"max_{supply}"] - plan.shadow_prices[f"min_{supply}"]
            prices[f"fixed_{supply}"] = float(saving) if f"fixed_{supply}" in values else None
    hedged = [name for name in TARGETS if "confidence" in fields and f"max_{name}" in fields]
    chances = {name: float(chance) for name, chance in (plan.confidence or {}).items()}
    return {
        **{name: float(getattr(plan.system, name)) for name in SUPPLIES},
        "cost": float(plan.cost),
        "status": status_of(plan),
        "converged": bool(plan.converged),
        **{name: float(value) for name, value in plan.performance.as_dict().items()},
        "binding": " ".join(binding_of(plan, values)),
        **{f"price_{name}": price for name, price in prices.items()},
        **{f"confidence_{name}": chances.get(name) for name in hedged},
        "excess": float(plan.excess),
        "residual": float(plan.residual),
        "steps": int(plan.steps),
    }


def with_inputs(batch: Batch, groups: Sequence[Sequence[Row]]) -> list[list[Row]]:
    """Each scenario's rows of results, led by its carried text and its input."""
    inputs = batch.rows(dict.fromkeys(groups[0][0]))
    return [[{**own, **row} for row in rows] for own, rows in zip(inputs, groups, strict=True)]


def title(scenario: Scenario) -> str:
    """What tells a file's scenario from the others."""
    texts = [text for text in tables.shown(scenario).values() if text]
    return for_terminal(", ".join(texts) or scenario.place)


def rate(value: float) -> str:
    """A planned rate or its cost. Near balance, the fifth digit changes the loss."""
    return tables.number(value, max(5, len(f"{value:.0f}") + 3))


def cost_unit(time: str) -> str:
    return tables.LABELS["supply_a"].unit(time).removeprefix("units ")


PLAN_COLUMNS: dict[str, Callable[[Row], str]] = {
    "Supply\nA": lambda row: rate(row["supply_a"]),
    "Supply\nB": lambda row: rate(row["supply_b"]),
    "Cost": lambda row: rate(row["cost"]),
    **tables.result_columns(["loss", "outdating", "age"], 3),
    "Status": lambda row: row["status"] if row["converged"] else row["status"].upper(),
}
"""Columns of `tables.scenario_table` for rows that hold `results`."""
