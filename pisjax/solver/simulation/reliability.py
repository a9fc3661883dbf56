"""Whether a simulation ran for long enough that its estimates and intervals can be trusted."""

import math
from collections.abc import Sequence

from pisjax.model.by_type import Key, name_of_type
from pisjax.model.network import Network
from pisjax.model.system import System
from pisjax.solver.simulation.estimates import Estimates, field_keys
from pisjax.solver.simulation.schedule import Schedule

_LEAST_RELAXATIONS = 200  # in the horizon; below that, the estimates are far from normal


def warning_for(
    system: System | Network,
    schedules: Sequence[Schedule],
    found: Sequence[Estimates],
    horizon: float,
) -> str | None:
    """The text of a run's one warning, or None if it needs none.

    Only the first cause is given, since a short horizon explains rare events too.

    Args:
        system: What was simulated.
        schedules, found: The run and the estimates at each of its points.
        horizon: The measured time, over all replications.
    """

    def at(points: int, text: str) -> str:
        if len(schedules) > 1:
            return f"At {points} of {len(schedules)} points, {text}"
        return text[0].upper() + text[1:]

    short = [s for s in schedules if horizon < _LEAST_RELAXATIONS * s.settling.relaxation]
    if short:
        slowest = max(s.settling.relaxation for s in short)
        return at(
            len(short),
            f"a horizon of {horizon:g} is too short to trust: the system remembers its past for "
            f"about {slowest:.2g}. Use a horizon of {_round_up(_LEAST_RELAXATIONS * slowest):g} "
            "or more.",
        )

    cold = [s for s in schedules if s.warm_up < s.settling.warm_up]
    if cold:
        worst = max(cold, key=lambda s: s.settling.warm_up)
        return at(
            len(cold),
            f"a warm-up of {worst.warm_up:.3g} is too short to trust: the estimates may still show "
            f"the empty start. Use a warm-up of {_round_up(worst.settling.warm_up):g} or more.",
        )

    rare = [[key for key in field_keys(system) if point[key].rare] for point in found]
    if any(rare):
        names = dict.fromkeys(_field_name(system, key) for keys in rare for key in keys)
        return at(
            sum(1 for keys in rare if keys),
            f"the events behind {', '.join(names)} are too rare for a horizon of {horizon:g}, so "
            "those intervals may be too narrow. The other fields are not affected.",
        )
    return None


def _field_name(system: System | Network, key: Key) -> str:
    """The field of the system's performance that holds this measure: `loss_a`, `by_type.loss`."""
    measure, type_ = key
    if isinstance(system, Network) and type_ is not None:
        return f"by_type.{measure}"
    return name_of_type(None, measure, type_)


def _round_up(value: float) -> float:
    """`value` raised to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit
