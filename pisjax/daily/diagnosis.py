"""Whether a training's best policy is of any use, and what to check about it.

A gradient alone cannot tell: at a kink it never averages out, and where never ordering is best it
is 0. So a sign of trouble is followed up by checks of other policies nearby.
"""

from collections.abc import Iterable, Iterator, Sequence

import equinox as eqx
import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Float, PyTree

from pisjax._support.errors import InputError
from pisjax._support.messages import in_prose, named
from pisjax._support.notices import Notice, warning
from pisjax.daily.costs import Priced
from pisjax.daily.policies import BaseStock, NeuralPolicy, ReorderPoint, WeightedStock
from pisjax.daily.rounds import Check, Training, check_of
from pisjax.daily.windows import Task
from pisjax.model.resolved import targets_for

_MOST_COHERENCE = 0.5  # above which the descent may still be on its way
_WORTH_HAVING = 0.01  # of the cost: a saving that shows the descent to be unfinished
_FAR_ABOVE = 0.1  # of the cost: where a descent whose steps are too large ends
_LEAST_SIZE = 0.01  # of a typical price: a cost under this is as good as none
_STRIDES = 0.03, 0.1, 0.3, 1.0  # down the slope, each a share of a number's size
_OURS = BaseStock, ReorderPoint, WeightedStock, NeuralPolicy

_checked = eqx.filter_jit(check_of)


def refuse_if_useless(task: Task, start: PyTree, training: Training) -> None:
    """Raise if no policy was finite, or if the descent was stuck where nothing has a gradient."""
    best = training.best
    if not np.isfinite(best.cost):
        raise InputError(
            "start from another " + named("policy") + ", or take smaller steps: the orders or "
            "their cost were NaN or infinite at every check"
        )
    is_stuck = not training.has_moved.any()
    if not is_stuck and not training.slope.any():
        first, last = _flat(start), _flat(best.parameters)
        on_the_way = (first + share * (last - first) for share in np.linspace(0, 1, 16, False))
        is_stuck = _is_beaten(task, best, on_the_way)
    if is_stuck:
        raise InputError(
            "start from another " + named("policy") + ", or take smaller steps: the cost does not "
            "depend on its numbers where they are, as when it never orders or always orders "
            "max_order. For a threshold, return a Decision"
        )


def notices_of(task: Task, training: Training, coherences: Sequence[float]) -> Iterator[Notice]:
    """The reasons, if any, why the best policy that was seen may not be a good one."""
    yield from _unsettled(task, training, coherences)
    if untrained := _untrained(task, training):
        yield warning(
            "untrained",
            f"The gradient was always 0 in {in_prose(untrained)}, so those numbers were not "
            "trained.",
            "For a threshold, return a Decision. For a constant, use a plain number.",
        )
    has_fee = isinstance(task.cost, Priced) and task.cost.fee is not None and task.cost.fee > 0
    if has_fee and not task.decides:
        yield warning(
            "fee",
            "The policy returns no Decision, so its gradient cannot see the fee.",
            "To learn when an order is worth its fee, train a ReorderPoint or a NeuralPolicy.",
        )
    types = task.bank.types
    limits = zip(targets_for(len(types)), training.chosen.measures, task.goals.limits, strict=True)
    missed = [
        f"the {limit.label(types)} is {limit.shown(x)} against {limit.shown_target(float(most))}"
        for limit, x, most in limits
        if x > most
    ]
    if missed:
        yield warning(
            "missed-target",
            f"The policy misses a target on the days that it was trained on: {in_prose(missed)}.",
        )


def _unsettled(task: Task, training: Training, coherences: Sequence[float]) -> Iterator[Notice]:
    best, latest = training.best, training.latest
    # Beside a cost of nearly 0, one unit more or less is far above it, and that is no fault.
    is_far_above = best.size > _LEAST_SIZE and latest.cost > best.cost + _FAR_ABOVE * best.size
    if not np.isfinite(latest.cost) or not np.isfinite(training.slope).all():
        yield warning(
            "unsettled",
            "The training did not settle: the policy's orders or their gradient became NaN or "
            "infinite. The best policy until then is returned.",
        )
    elif min(coherences[-3:]) > _MOST_COHERENCE and _is_beaten(task, best, _downhill(training)):
        yield warning(
            "unsettled",
            "The training did not settle: the cost was still falling.",
            "Give it more " + named("steps") + ", larger ones, or a nearer start.",
        )
    elif latest.excess == 0 and is_far_above:
        yield warning(
            "unsettled",
            "The training did not settle: it ended 10% or more above its best.",
            "Take smaller steps.",
        )


def _downhill(training: Training) -> Iterator[Float[np.ndarray, " numbers"]]:
    """The best policy's numbers after strides of several lengths against the latest gradient."""
    numbers, slope = _flat(training.best.parameters), np.asarray(training.slope)
    sizes = np.maximum(np.abs(numbers), 1)
    direction = sizes * (sizes * slope) / np.abs(sizes * slope).max()
    return (numbers - stride * direction for stride in _STRIDES)


def _is_beaten(task: Task, best: Check, rivals: Iterable[Float[np.ndarray, " numbers"]]) -> bool:
    """Whether one of these flat parameters is nearer to the targets, or as near and cheaper."""
    for numbers in rivals:
        rival = _check_at(task, best, numbers)
        is_cheaper = rival.cost < best.cost - _WORTH_HAVING * _size(best)
        if rival.excess < best.excess or (rival.excess == best.excess and is_cheaper):
            return True
    return False


def _untrained(task: Task, training: Training) -> list[str]:
    """The names of a user's arrays with no gradient at all, or none in an entry that matters.

    An entry that does not matter, such as the weight of a count that is always 0, is no fault.
    """
    best, names, first = training.best, [], 0
    numbers = _flat(best.parameters)
    parts = jax.tree.leaves_with_path(best.parameters, lambda x: isinstance(x, _OURS))
    for path, part in parts:
        places = np.arange(first, first + sum(x.size for x in jax.tree.leaves(part)))
        first += len(places)
        idle = places[~np.asarray(training.has_moved)[places]]
        if isinstance(part, _OURS) or len(idle) == 0:
            continue
        change = np.zeros_like(numbers)
        change[idle] = np.maximum(np.abs(numbers[idle]), 1)
        changed = (_check_at(task, best, numbers + sign * change).cost for sign in (1, -1))
        if len(idle) == len(places) or not all(np.isclose(x, best.cost) for x in changed):
            names.append("policy" + jax.tree_util.keystr(path))
    return names


def _check_at(task: Task, like: Check, numbers: Float[np.ndarray, " numbers"]) -> Check:
    """The check of flat parameters, which have the structure of those of `like`."""
    flat, unravel = ravel_pytree(like.parameters)
    return _checked(task, unravel(jax.numpy.asarray(numbers, flat.dtype)))


def _flat(parameters: PyTree) -> Float[np.ndarray, " numbers"]:
    return np.concatenate([np.ravel(np.asarray(x)) for x in jax.tree.leaves(parameters)])


def _size(check: Check) -> float:
    return max(float(check.size), _LEAST_SIZE)
