"""The two shelves in 800-bit arithmetic, with single units as batches of mean size 1.

Shelf B's ON period is a rational interpolant of its exact transform, found from a Loewner pencil,
so its poles go where they are needed. Shelf A is then a plain linear system of differential
equations. With so many bits, its exponential over a thin slab and its doubling need none of the
solver's care.

An unlucky order gives the interpolant a spurious pole and a wild result. Trust a value only when
orders six or more apart agree.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from flint import arb, arb_mat, ctx

BITS, PENCIL_BITS = 800, 4000
_DOUBLINGS = 26
_ALMOST_ZERO = "1e-200"


def _matrix(rows: int, columns: int, entry: Callable[[int, int], arb | int]) -> arb_mat:
    return arb_mat([[entry(i, j) for j in range(columns)] for i in range(rows)])


def _identity(n: int) -> arb_mat:
    return _matrix(n, n, lambda i, j: int(i == j))


def _divide(a: arb_mat, b: arb_mat) -> arb_mat:
    """a⁻¹b, without the error bounds, which would swamp it."""
    return a.mid().solve(b.mid(), algorithm="approx").mid()


def _inverse(a: arb_mat) -> arb_mat:
    return _divide(a, _identity(a.nrows()))


def _block(a: arb_mat, rows: Sequence[int], columns: Sequence[int]) -> arb_mat:
    return arb_mat([[a[i, j] for j in columns] for i in rows])


class Stream(NamedTuple):
    """Batches per unit of time, and the chance that a batch has one more unit."""

    rate: arb
    more: arb

    @classmethod
    def of(cls, units: float, size: float) -> "Stream":
        return cls(arb(units) / size, 1 - 1 / arb(size))

    def against(self, supply: "Stream") -> tuple[arb, arb]:
        """For requests: the chance that one moves the oldest age, and the rate of its jump."""
        stops = (1 - self.more) / (1 - self.more * supply.more)
        return 1 - stops * supply.more, stops * supply.rate


def _endings(alpha: arb, supply: Stream, demand: Stream) -> tuple[arb, arb]:
    """E[e^(-αU)] over the ON periods that a request ends, and over those that an expiry ends.

    From the age x it is A e^(u(x - 1)) + B e^(wx), for the two roots u > w of the characteristic
    equation. One condition for each kind of jump, and its value C at the top, settle the rest.
    """
    moves, jump = demand.against(supply)
    d, half = supply.rate, (alpha + moves * demand.rate - jump) / 2
    u, w = (half + sign * (half * half + alpha * jump).sqrt() for sign in (1, -1))
    conditions = arb_mat(
        [
            [(-u).exp() * jump / (jump + u), jump / (jump + w), 0],
            [(-u).exp() * d / (d + u), d / (d + w), 1],
            [u / (d + u), w.exp() * w / (d + w), -(-d).exp()],
        ]
    )
    weights = _divide(conditions, _block(_identity(3), range(3), range(2)))
    by_request, by_expiry = ((-u).exp() * weights[0, k] + weights[1, k] for k in range(2))
    return by_request.mid(), by_expiry.mid()


def _environment(
    supply: Stream, demand: Stream, order: int, low: arb, high: arb
) -> tuple[arb_mat, arb_mat, arb_mat]:
    """B's generator, mass and spill in its own life. In the last state it is empty."""
    count = 2 * order - 1
    nodes = [
        arb(_ALMOST_ZERO),
        *(low * (high / low) ** (arb(i) / (count - 1)) for i in range(count)),
    ]
    left, right = ([node.mid() for node in nodes[side::2]] for side in (0, 1))
    with ctx.workprec(PENCIL_BITS):
        # The transforms of an ON period that a request ends, and of one that an expiry ends.
        left_ends, right_ends = ([_endings(a, supply, demand) for a in x] for x in (left, right))
        # The survival function's transform, which is rational for a finite chain.
        f = [(1 - sum(ends)) / a for ends, a in zip(left_ends, left, strict=True)]
        g = [(1 - sum(ends)) / a for ends, a in zip(right_ends, right, strict=True)]
        pencil = _matrix(order, order, lambda i, j: (f[i] - g[j]) / (left[i] - right[j]))
        shifted = _matrix(
            order, order, lambda i, j: (left[i] * f[i] - right[j] * g[j]) / (left[i] - right[j])
        )
        inner = _divide(pencil, shifted)
        sources = [[-x, -by_request] for x, (by_request, _) in zip(f, left_ends, strict=True)]
        columns = _divide(pencil, arb_mat(sources))
    mass = arb_mat([*([columns[i, 0]] for i in range(order)), [1]])
    rows = [[inner[i, j] for j in range(order)] for i in range(order)]
    rows.append([supply.rate * x for x in g])
    generator = arb_mat([[*row, -sum(x * mass[j, 0] for j, x in enumerate(row))] for row in rows])
    spill = arb_mat([*([demand.more * columns[i, 1]] for i in range(order)), [demand.rate]])
    return generator.mid(), mass, spill


def _slab(slope: arb_mat, n: int, mass: arb_mat) -> tuple[arb_mat, ...]:
    """Tu, Ru, Td, Rd and the integrals of the mass and of x times it, for n rising states."""
    size = slope.nrows()

    def bordered(i: int, j: int) -> arb | int:
        if j < size:
            return slope[i, j] if i < size else 0
        return mass[i, 0] if j == size and i < n else int(i == size and j == size + 1)

    h, up, down = arb(2) ** -_DOUBLINGS, range(n), range(n, size)
    thin = (_matrix(size + 2, size + 2, bordered) * h).exp().mid()
    w = _matrix(size, 2, lambda i, j: h * thin[i, size] - thin[i, size + 1] if j else thin[i, size])
    td = _inverse(_block(thin, down, down))
    ru, rd, wd = (
        -_block(thin, up, down) * td,
        td * _block(thin, down, up),
        td * _block(w, down, (0, 1)),
    )
    tu = _block(thin, up, up) + ru * _block(thin, down, up)
    wu = _block(w, up, (0, 1)) + ru * _block(w, down, (0, 1))
    for _ in range(_DOUBLINGS):
        lift, trips = arb_mat([[1, h], [0, 1]]), _inverse(_identity(n) - ru * rd)
        rising, falling, middle = tu * trips, td * rd * trips, wu * lift + ru * wd
        doubled = (
            rising * tu,
            ru + rising * ru * td,
            td * td + falling * ru * td,
            rd + falling * tu,
            wu + rising * middle,
            wd * lift + td * wd + falling * middle,
        )
        (tu, ru, td, rd, wu, wd), h = (part.mid() for part in doubled), 2 * h
    return tu, ru, td, rd, wu, wd


def solve(row: Mapping[str, float], order: int) -> dict[str, float]:
    """Shelf A's averages for a row of `System` fields."""
    ctx.prec = BITS
    life = row.get("shelf_life", 1.0)
    lives = arb(row.get("shelf_life_b", life)) / life
    supply, own, supply_b, other = (
        Stream.of(arb(row[f"{rate}_{x}"]) * life, row.get(f"{size}_size_{x}", 1.0))
        for x in "ab"
        for rate, size in (("supply", "delivery"), ("demand", "request"))
    )
    in_b = [stream._replace(rate=stream.rate * lives) for stream in (supply_b, other)]
    low, high = 2 / (in_b[0].rate + in_b[1].rate + 10), 3 * (supply.rate + own.rate + 16) * lives
    generator, mass, spill = _environment(*in_b, order, low, high)
    generator, spill, n = (generator / lives).mid(), (spill / lives).mid(), order + 1

    # A fall has a cause, a rate and a state of B to land in. With single units all are alike.
    (own_moves, own_jump), (other_moves, other_jump) = own.against(supply), other.against(supply)
    falls = [(supply.rate, i) for i in range(n)]
    own_first, other_one = 0, n - 1
    if own.more != 0 or other.more != 0:
        falls += [*((own_jump, i) for i in range(n)), (other_jump, n - 1)]
        own_first, other_one = n, 2 * n
    slope = _matrix(
        n + len(falls), n + len(falls), lambda i, j: generator[i, j] if max(i, j) < n else 0
    )
    for i in range(n):
        for rate, fall in (
            (own.rate * own_moves, own_first + i),
            (spill[i, 0] * other_moves, other_one),
        ):
            slope[i, falls[fall][1]] -= rate
            slope[i, n + fall] -= rate
    for k, (rate, state) in enumerate(falls, n):
        slope[k, state] = slope[k, k] = rate
    tu, ru, td, rd, wu, wd = _slab(slope, n, mass)

    landing = _matrix(len(falls), n, lambda k, i: int(falls[k][1] == i))
    expiry = _matrix(n, len(falls), lambda i, k: int(i == k))
    to_top = supply.rate * tu * _inverse(_identity(n) - expiry * rd)
    back, integrals = (
        supply.rate * ru + to_top * expiry * td,
        supply.rate * wu + to_top * expiry * wd,
    )
    total = mass + _block(integrals, range(n), (0,))
    balance = back * landing + generator - supply.rate * _identity(n)
    atom = mass.transpose() * _inverse(balance + total * mass.transpose())
    atom = atom / (atom * total)[0, 0]
    crossing, moments = atom * back, atom * integrals
    cut = sum(crossing[0, own_first + i] * mass[i, 0] for i in range(n))
    stationary = mass.transpose() * _inverse(generator + mass * mass.transpose())
    per_life = {
        "lost_a": (own.rate * (atom * mass)[0, 0] + own.more * cut) / (1 - own.more),
        "lost_b": ((atom * spill)[0, 0] + other.more * crossing[0, other_one]) / (1 - other.more),
        "outdated_a": (atom * to_top * mass)[0, 0] / (1 - supply.more),
        "rerouted": (stationary * spill)[0, 0] / (1 - other.more),
    }
    per_life["lost"] = per_life["lost_a"] + per_life["lost_b"]
    stock = (moments[0, 0] + supply.rate * moments[0, 1]) / (1 - supply.more)
    return {"stock_a": float(stock)} | {name: float(x / life) for name, x in per_life.items()}
