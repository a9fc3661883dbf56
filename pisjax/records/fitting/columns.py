"""The columns in which a fit travels to the next command, beside the fields of the table."""

from collections.abc import Mapping
from typing import Any

from pisjax.model.fields import SIZES, SYSTEM

TYPES = ("fit_type_a", "fit_type_b")
WARNINGS = "fit_warnings"
UNMODELLED = "fit_unmodelled"
"""The warnings that still apply beside the fitted sizes, where those answer some."""

TEXTS = (*TYPES, "fit_start", "fit_end", WARNINGS, UNMODELLED, "fit_notes")

ENDS = ("stderr", "low", "high")
OWN = (
    *(*TEXTS, "fit_days", "fit_confidence"),
    *(f"fit_{name}{end}" for name in ("loss", "outdating") for end in ("", "_low", "_high")),
    *("fit_replayed_loss", "fit_replayed_outdating"),
)
"""The prefix keeps these apart from the results of the command that reads the row."""

ALL = frozenset(
    {*OWN, *(f.name + end for f in SYSTEM for end in ("", *(f"_{end}" for end in ENDS)))}
)

NO_FINDINGS = (
    "As far as they could be tested, the records show no bursts, weekday pattern, trend or swings."
)


def with_leading_columns(label: Mapping[str, str], row: Mapping[str, Any]) -> dict[str, Any]:
    """A row after the text that tells it from the others, which takes no result's name."""
    leading = {f"{name} (input)" if name in row else name: text for name, text in label.items()}
    return leading | dict(row)


def with_group_prefix(group: Mapping[str, str], message: str) -> str:
    """A message on one of several sites or products, led by that one's name."""
    return ", ".join(group.values()) + ": " + message if group else message


def open_warnings(fitted: Mapping[str, Any]) -> str:
    """What a fit's row warns of, and its sizes do not allow for. A user may have removed them."""
    kept = [fitted.get(size) for size in SIZES.values() if fitted.get(f"{size}_low")]
    is_sized = UNMODELLED in fitted and kept and all((size or 1) > 1 for size in kept)
    return fitted.get(UNMODELLED if is_sized else WARNINGS) or ""
