"""Targets as one flat dict of limits, in which that on the loss of type 3 is "loss[3]"."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pisjax import checks
from pisjax.fields import limit_label
from pisjax.network import by_type
from pisjax.planning.goals import Targets
from pisjax.planning.plan import Plan

Limits = Mapping[str, float]


def limits_of(targets: Targets, subject: Any) -> dict[str, float]:
    """For `subject`, a system, a network or the performance of one. Each must be one number."""
    limits = targets.as_dict()
    if (each := limits.pop("type_loss", None)) is not None:
        each = by_type("type_loss", each, subject.types, math.inf).T
        limits |= {f"loss[{index}]": x for index, x in enumerate(each) if np.isfinite(x).all()}
    return {name: float(checks.scalar("targets", x)) for name, x in limits.items()}


def targets_from(limits: Limits, types: Sequence[str]) -> Targets:
    """The reverse of `limits_of`."""
    each = {types[index]: x for name, x in limits.items() if (index := type_of(name)) is not None}
    totals = {name: x for name, x in limits.items() if type_of(name) is None}
    return Targets(**totals, type_loss=each or None)


def type_of(name: str) -> int | None:
    """The type whose loss a limit is on, if it is on one type's."""
    return int(name[len("loss[") : -1]) if name.endswith("]") else None


def label_of(name: str, types: Sequence[str]) -> str:
    """A limit's measure, for a sentence."""
    index = type_of(name)
    return limit_label(name) if index is None else limit_label("loss", types[index])


def measure(performance: Any, name: str) -> float:
    index = type_of(name)
    return float(getattr(performance, name) if index is None else performance.by_type.loss[index])


def binds(plan: Plan, name: str) -> bool:
    index = type_of(name)
    return bool(plan.binding[name] if index is None else plan.binding["type_loss"][index])
