"""A replay in continuous time, request by request, that shares no code with the backtest."""

import jax
import jax.numpy as jnp
import numpy as np

BLOCK = 1 << 18


@jax.jit
def _serve(gone, expired, arrived, wanted):
    def one(gone, request):
        expired, arrived, wanted = request
        first = jnp.maximum(gone, expired)
        after = jnp.minimum(first + wanted, arrived)
        return after, (first, after)

    return jax.lax.scan(one, gone, (expired, arrived, wanted))


def shelf(arrivals, life, times, units):
    """For each request, the units that it gets, and the sum of their ages."""
    columns = [np.searchsorted(arrivals, t, "right") for t in (times - life, times)] + [units]
    gone, ends = np.int64(0), [np.zeros((2, 0), int)]
    for start in range(0, len(times), BLOCK):
        part = [x[start : start + BLOCK] for x in columns]
        gone, found = _serve(gone, *(np.pad(x, (0, BLOCK - len(x)), "edge") for x in part))
        ends.append(np.array(found)[:, : len(part[0])])
    first, after = np.hstack(ends)
    born = np.append(0, np.cumsum(arrivals, dtype=np.longdouble))
    return after - first, ((after - first) * times - (born[after] - born[first])).astype(float)


def replay(demands, days, system, laps, seed=0, even=False, anew=False):
    """The measures of one long run round and round the records, less its first tenth.

    With `anew`, each lap has the same requests on each day, at other times of it.
    """
    random, end = np.random.default_rng(seed), days * laps
    demands = [*demands, (np.zeros(0), np.zeros(0, int))][:2]

    def repeated(times, units):
        times = (times[None] + days * np.arange(laps)[:, None]).ravel()
        if anew:
            times = np.floor(times) + random.random(len(times))
        order = np.argsort(times, kind="stable")
        return times[order], np.tile(units, laps)[order]

    (time_a, units_a), (time_b, units_b) = (repeated(*own) for own in demands)

    def supply(rate, size):
        rate, size = float(rate), float(1 if size is None else size)
        if even:
            ordered = np.diff(np.floor(np.arange(end + 1) * rate)).astype(int)
            return np.repeat(np.arange(end, dtype=float), ordered)
        times = np.cumsum(random.exponential(size / (rate or 1e-9), int(rate / size * end * 1.1)))
        return np.repeat(times[times < end], random.geometric(1 / size, (times < end).sum()))

    in_a = supply(system.supply_a, system.delivery_size_a)
    in_b = supply(system.supply_b, system.delivery_size_b)
    from_b, ages_b = shelf(in_b, float(system.life_b), time_b, units_b)
    turned = from_b < units_b
    times = np.append(time_a, time_b[turned])
    order = np.argsort(times, kind="stable")
    times, units = times[order], np.append(units_a, (units_b - from_b)[turned])[order]
    from_a, ages_a = shelf(in_a, float(system.shelf_life), times, units)

    start = days * (laps // 10)
    late, late_b, is_b = times >= start, time_b >= start, order >= len(time_a)
    asked_a, asked_b = units_a[time_a >= start].sum(), units_b[late_b].sum()
    lost_a, lost_b = ((units - from_a)[late & own].sum() for own in (~is_b, is_b))
    issued = from_a[late].sum() + from_b[late_b].sum()
    return {
        "loss": (lost_a + lost_b) / (asked_a + asked_b),
        "loss_a": lost_a / max(asked_a, 1),
        "loss_b": lost_b / max(asked_b, 1),
        "outdating": 1 - issued / ((in_a >= start).sum() + (in_b >= start).sum()),
        "age": (ages_a[late].sum() + ages_b[late_b].sum()) / issued,
    }
