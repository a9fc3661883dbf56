"""Demand on the days when only a least value of it is known, because the stock ran out.

Day t's demand Y is negative binomial, with a mean μ_t and a variance φ μ_t. The mean is a factor
for the weekday times a level that follows the seasons. A day that ran out after c units has the
likelihood P(Y ≥ c). Expectation-maximisation fits the means, with such days completed by

    E[Y | Y ≥ c] = μ P(Y' ≥ c − 1) / P(Y ≥ c),

where Y' has one more than Y's shape μ/(φ − 1). At each step, φ is the likeliest on a grid.

That expectation would make the days too even, and a rule that is trained on them too lean. So the
days get evenly spread quantiles of the law of Y given Y ≥ c, which keep its variance.
"""

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

_STEPS = 40
_SEASON = 57  # days, over which the level is taken
_PRIOR_DAYS, _PRIOR_WEEKDAYS = 7.0, 0.5  # of the overall mean, in each level and weekday's factor
_GOLDEN = (np.sqrt(5) - 1) / 2
_LEAST_CHANCE = 1e-12

Days = Float[np.ndarray, " days"]


def completed(
    counts: Days, ran_out: Bool[np.ndarray, " days"], weekday: Int[np.ndarray, " days"]
) -> Days:
    """The counts, with an estimate of the demand on each day that ran out."""
    least, exact = np.round(counts[ran_out]), counts[~ran_out]
    filled = np.where(ran_out, np.maximum(counts, exact.mean()), counts)
    if not filled.any():
        return counts
    grid = 1 + np.geomspace(1e-3, 10 * (1 + filled.var() / filled.mean()), 30)[:, None]
    for _ in range(_STEPS):
        mean = _means(filled, weekday)
        shapes = mean / (grid - 1)
        tails = np.maximum(_at_least(least, shapes[:, ran_out], grid), _LEAST_CHANCE)
        likelihood = _log_chance(exact, shapes[:, ~ran_out], grid).sum(1) + np.log(tails).sum(1)
        best = int(likelihood.argmax())
        shape, dispersion, tail = shapes[best, ran_out], grid[best], tails[best]
        expected = mean[ran_out] * _at_least(least - 1, shape + 1, dispersion) / tail
        filled[ran_out] = np.maximum(expected, least)

    beyond = tail * np.clip((0.5 + _GOLDEN * np.arange(len(least))) % 1, 0.01, 1)
    low, high = least, np.ceil(10 * (filled[ran_out] + dispersion))
    while (low < high).any():  # bisection, for the least y with P(Y > y) ≤ beyond
        middle = (low + high) // 2
        is_enough = (_at_least(middle + 1, shape, dispersion) <= beyond) | (low == high)
        low, high = np.where(is_enough, low, middle + 1), np.where(is_enough, middle, high)
    filled[ran_out] = np.maximum(low, counts[ran_out])
    return filled


def _means(counts: Days, weekday: Int[np.ndarray, " days"]) -> Days:
    overall = counts.mean()
    totals = np.bincount(weekday, counts, 7) + _PRIOR_WEEKDAYS * overall
    factor = (totals / (np.bincount(weekday, minlength=7) + _PRIOR_WEEKDAYS))[weekday] / overall

    def nearby(values: Days) -> Days:
        return np.convolve(values, np.ones(_SEASON))[_SEASON // 2 :][: len(values)]

    return factor * (nearby(counts) + _PRIOR_DAYS * overall) / (nearby(factor) + _PRIOR_DAYS)


def _at_least(count: np.ndarray, shape: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
    """P(Y ≥ count)."""
    return np.where(count > 0, special.betainc(np.maximum(count, 1), shape, 1 - 1 / dispersion), 1)


def _log_chance(count: np.ndarray, shape: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
    """The logarithm of P(Y = count), less that of 1/count!, which no parameter changes."""
    ways = special.gammaln(count + shape) - special.gammaln(shape)
    return ways - shape * np.log(dispersion) + count * np.log1p(-1 / dispersion)
