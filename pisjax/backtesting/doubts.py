"""Why a tested plan may still not hold, for any number of types."""

from collections.abc import Iterable, Iterator

from pisjax.fitting.results import Finding

UNSETTLED = (
    "Supply and demand are so close that the shelves take longer to settle than the backtest could "
    "run, so it may be further off than its intervals say."
)
_DRIFT = (
    "The demand drifts, and no constant supply can follow it, so this plan may well miss its "
    "targets next year. If you can order what you need, pisjax restock gives a rule that follows."
)
_IN_THE_DEMAND = ("bursts", "regular", "weekdays", "swings")  # what a backtest takes as it is


def unproven(why: str) -> str:
    return (
        f"The plan is not proven: {why}. They hide bursts and weekdays, so it may well miss its "
        "targets. Daily counts would tell."
    )


def open_findings(findings: Iterable[Finding], is_tested: bool) -> Iterator[str]:
    """The findings that neither a size nor the backtest has answered."""
    has_drift = False
    for finding in findings:
        is_demand, is_supply = (finding.rate.startswith(x) for x in ("demand", "supply"))
        has_drift |= is_demand and finding.kind in ("trend", "swings")
        if finding.kind == "trend" and is_demand:
            yield "A trend makes this history a poor guide. " + finding.message
        elif not (
            finding.is_modelled
            or finding.kind in ("trend", "ordering")  # of today's supply, which the plan replaces
            or (is_supply and finding.kind == "regular")
            or (is_tested and is_demand and finding.kind in _IN_THE_DEMAND)
        ):
            yield finding.message
    if has_drift:
        yield _DRIFT
