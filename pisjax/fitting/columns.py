"""The columns in which a fit travels to the next command, beside the fields of the table."""

from pisjax.fields import SYSTEM

TYPES = ("fit_type_a", "fit_type_b")
WARNINGS = "fit_warnings"

TEXTS = (*TYPES, "fit_start", "fit_end", WARNINGS, "fit_notes")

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
