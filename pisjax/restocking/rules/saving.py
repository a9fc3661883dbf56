"""A rule as a table with a row a type, and the columns of each format that was ever saved."""

import json
from collections.abc import Iterable, Mapping

from pisjax.model import fields
from pisjax.model.substitutes import type_rows
from pisjax.restocking.rules.rule import DAYS, LISTS, NUMBERS_BY_TYPE, RestockingRule
from pisjax.restocking.rules.settings import NUMBER_SETTINGS

Cell = str | float | bool | None

LEVELS = tuple(f"level_{day}" for day in DAYS)

_FORMAT_1 = (
    *("type", *LEVELS, "typical_demand", "memory_days", "lead_time", "shelf_life", "substitutes"),
    *("trained_from", "trained_until"),
)
_FORMAT_2 = (
    *_FORMAT_1,
    *("format", "recent_date", "recent_demand", "returns", "pack", "min_stock", "order_weight"),
    *("weights", "cover", "usual_stock", "life_mix", "cost", "max_type_loss", "cost_holding"),
    *("cost_outdated", "cost_lost", "cost_substituted", "max_loss", "max_outdating", "max_age"),
    *("max_substitution", "holidays", "closed", "blood_component"),
)
_FORMAT_3 = (
    *_FORMAT_2,
    *("wild_day", "working_days", "holiday_dates", "allow_incompatible", "read_as"),
    *("adjustments", "usual_demand", "usual_scatter", "surprises", "booked_factor"),
    *("booked_margin", "reorder_gap", "cost_delivery", "fill_rate", "max_order"),
)
COLUMNS = {1: _FORMAT_1, 2: _FORMAT_2, 3: _FORMAT_3}
"""The columns that a saved rule of each format must have. These lists never change.

A newer setting is saved and read beside them, and a rule without its column does without it.
"""

FORMAT = max(COLUMNS)

GOALS_BY_TYPE = {field.name: field for field in fields.BY_TYPE if field.record != "Bounds"}
GOALS = GOALS_BY_TYPE | {
    name: fields.FIELDS[name] for name in (*fields.NETWORK_GOALS, fields.FEE.name)
}

NUMBERS = (
    *("typical_demand", "memory_days", "wild_day", "recent_demand", "shelf_life"),
    *NUMBERS_BY_TYPE,
    *NUMBER_SETTINGS,
)
"""The fields of a rule that are saved as a number under their own name."""


def rule_rows(rule: RestockingRule) -> list[dict[str, Cell]]:
    """Every column is written, so that one that is lost or renamed can be missed."""
    substitutes = {type_: (rule.substitutes or {}).get(type_, ()) for type_ in rule.types}
    shared, rows = _of_the_bank(rule), []
    for first_cells, (type_, levels) in zip(
        type_rows(substitutes), rule.levels.items(), strict=True
    ):
        row = first_cells | dict(zip(LEVELS, levels, strict=True)) | _of_type(rule, type_) | shared
        rows.append({name: row[name] for name in COLUMNS[FORMAT]} | row)
    return rows


def _of_type(rule: RestockingRule, type_: str) -> dict[str, Cell]:
    """The numbers of a type's row. One that is of the whole bank stands in every row."""
    numbers = {name: getattr(rule, name) for name in NUMBERS}
    numbers |= {name: (rule.goals or {}).get(name) for name in GOALS}
    row = {name: x.get(type_) if isinstance(x, Mapping) else x for name, x in numbers.items()}
    if rule.typical_demand is None:
        row["memory_days"] = None
    for name in LISTS:
        row[name] = _spaced(f"{x:.10g}" for x in (getattr(rule, name) or {}).get(type_, ()))
    mix = (rule.life_mix or {}).get(type_, {})
    row["life_mix"] = _spaced(f"{life}={100 * share:.6g}%" for life, share in mix.items())
    return row


def _of_the_bank(rule: RestockingRule) -> dict[str, Cell]:
    first, last = rule.trained_on or (None, None)
    dates = {"trained_from": first, "trained_until": last, "recent_date": rule.recent_date}
    holidays = (rule.holiday_dates or {}).get(rule.holidays or "")
    return {
        **{name: None if day is None else str(day) for name, day in dates.items()},
        "format": FORMAT,
        "working_days": rule.working_days,
        "holidays": rule.holidays,
        # Its code leads, so that these dates lapse if someone types another into `holidays`.
        "holiday_dates": _spaced([rule.holidays, *holidays]) if holidays else None,
        "closed": _spaced(rule.closed),
        "blood_component": rule.component,
        "allow_incompatible": "yes" if rule.allow_incompatible else None,
        "read_as": json.dumps(rule.read_as, ensure_ascii=False) if rule.read_as else None,
    }


def _spaced(items: Iterable[object]) -> str | None:
    return " ".join(map(str, items)) or None
