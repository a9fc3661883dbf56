"""The best step within the bounds and the trust region, by the quadratic model.

If the linearised targets can be met there, it minimises the model of f subject to them. Otherwise
it *restores*: it minimises the model of θ, the worst violation.
"""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from pisjax.planning.search import active_set, polygon
from pisjax.planning.search.expansion import Expansion
from pisjax.planning.search.problem import Flag, PerTarget, Problem, Rates, Scalar, Terms
from pisjax.solver.numerics.kernels import fusion_barrier
from pisjax.solver.numerics.stack import select

Tree = TypeVar("Tree")
Curvatures = Float[Array, "2 types types"]
"""The Hessians of the two Lagrangians: for minimising f, and for minimising θ."""

_FLAT = 1e-13  # of the cost, or of θ: so much more curvature makes a flat model stay where it is


class Step(NamedTuple):
    """The solution of a subproblem. Each kind of step keeps its multipliers for the next time.

    Attributes:
        p: The step, in the frame.
        restoring: Whether it minimises θ, and not f.
        prices: The targets' multipliers in minimising f.
        conflict: Their multipliers in minimising θ, which sum to 1.
    """

    p: Rates
    restoring: Bool[Array, ""]
    prices: PerTarget
    conflict: PerTarget

    @property
    def weights(self) -> Terms:
        """The weights of f and the cᵢ in the Lagrangian."""
        multipliers = jnp.where(self.restoring, self.conflict, self.prices)
        return jnp.concatenate([jnp.where(self.restoring, 0.0, 1.0)[None], multipliers])


def quadratic(slopes: Array, curvatures: Array, p: Array) -> Array:
    """slope·p + p·curvature·p/2, for a row p and each term."""
    return ((slopes + (curvatures * p[None]).sum(-1) / 2) * p).sum(-1)


def with_fusion_barriers(tree: Tree) -> Tree:
    """A fusion barrier on every float, whose arithmetic XLA would copy into each reader."""
    return jax.tree.map(lambda x: fusion_barrier(x) if x.dtype == float else x, tree)


def best_step(
    problem: Problem, model: Expansion, last: Step, radius: Scalar, scale: Scalar
) -> Step:
    """Solve the subproblem twice: the second pass allows for the targets' curvature.

    Without that correction, steps along a curved target are refused however near the optimum.
    """
    solver = _in_the_plane if problem.is_planar else _in_any_dimension

    def solve(index: Array, step: Step) -> Step:
        second_order = quadratic(jnp.zeros_like(step.p)[None], model.curvatures[1:], step.p[None])
        weights = jnp.stack([jnp.append(1.0, step.prices), jnp.append(0.0, step.conflict)])
        curvatures = (weights[:, :, None, None] * model.curvatures[None]).sum(1)
        curvatures += _FLAT * jnp.append(scale, 1.0)[:, None, None] * np.eye(len(step.p))[None]
        excess = model.values[1:] + problem.margin + second_order
        new, is_found = solver(problem, model, excess, curvatures, radius)
        new = new._replace(prices=jnp.where(new.restoring, step.prices, new.prices))
        # A correction that changes the kind of step, or leaves none, is too large to be trusted.
        return select((index == 0) | ((new.restoring == step.restoring) & is_found), new, step)

    return jax.lax.fori_loop(0, 2, solve, last._replace(p=jnp.zeros_like(last.p)))


def _in_the_plane(
    problem: Problem, model: Expansion, excess: PerTarget, curvatures: Curvatures, radius: Scalar
) -> tuple[Step, Flag]:
    """The step for two rates, and whether there is one, from the global minima on three polygons.

    The first is where all targets are met. The others are where the worst target, or the next, is
    missed the most. If θ can fall at all, it can fall in one of those.
    """
    n, now = len(excess), model.values[1:]
    above, below = problem.upper - model.rates, model.rates - problem.lower
    sides = jnp.concatenate([model.frame[:1], -model.frame[:1], np.eye(2), -np.eye(2)])
    forward, back = (jnp.minimum(room[1] / model.frame[1, 1], radius) for room in (above, below))
    reach = jnp.stack([above[0], below[0], radius, forward, radius, back])

    worst = now.argmax()
    pieces = jnp.stack([worst, jnp.where(jnp.arange(n) == worst, -jnp.inf, now).argmax()])
    leading = jnp.concatenate([jnp.zeros((1, 2)), model.slopes[1:][pieces]])
    slopes = jnp.concatenate([model.slopes[:1], leading[1:]])
    normals = jnp.concatenate(
        [model.slopes[None, 1:] - leading[:, None], _for_each_polygon(sides)], axis=1
    )
    # A target is no rival of its own, though XLA may round its two copies differently.
    itself = jnp.append(-1, pieces)[:, None] == jnp.arange(n)[None]
    levels = jnp.append(0.0, excess[pieces])
    gaps = jnp.where(itself, 1.0, levels[:, None] - excess[None])
    offsets = jnp.concatenate([gaps, _for_each_polygon(reach)], axis=1)
    arguments = slopes, curvatures[np.array([0, 1, 1])], normals, offsets
    found = with_fusion_barriers(jax.vmap(polygon.minimise)(*with_fusion_barriers(arguments)))

    restoring = jnp.isinf(found.value[0])
    p, others, piece = select(
        found.value[2] - found.value[1] < levels[1] - levels[2],
        (found.point[2], found.multipliers[2, :n], pieces[1]),
        (found.point[1], found.multipliers[1, :n], pieces[0]),
    )
    conflict = others + jnp.where(jnp.arange(n) == piece, (1 - others.sum()).clip(0.0), 0.0)
    p, prices = jnp.where(restoring, p, found.point[0]), found.multipliers[0, :n]
    return Step(p, restoring, prices, conflict / conflict.sum()), jnp.isfinite(found.value).any()


def _for_each_polygon(x: Array) -> Array:
    return jnp.broadcast_to(x, (3, *x.shape))


def _in_any_dimension(
    problem: Problem, model: Expansion, excess: PerTarget, curvatures: Curvatures, radius: Scalar
) -> tuple[Step, Flag]:
    """The step for any number of rates, and whether there is one.

    It finds a local minimum of θ as one more variable, and if that is 0, one of f from there.
    """
    m, n = len(excess), len(model.rates)
    normals = jnp.concatenate([model.slopes[1:], model.frame, -model.frame, np.eye(n), -np.eye(n)])
    rooms = problem.upper - model.rates, model.rates - problem.lower, jnp.full(2 * n, radius)
    offsets = jnp.concatenate([-excess, *rooms])

    theta = np.eye(n + 1)[n]
    slack = -1.0 * (np.arange(len(offsets)) < m)[:, None]
    restored, conflict = active_set.minimise(
        jnp.asarray(theta),
        jnp.pad(curvatures[1], (0, 1)),
        jnp.vstack([jnp.hstack([normals, slack]), -theta]),
        jnp.append(offsets, 0.0),
        theta * excess.max().clip(0.0),
    )
    restoring = restored[n] > problem.margin / 2
    p, prices = active_set.minimise(model.slopes[0], curvatures[0], normals, offsets, restored[:n])
    conflict = jnp.where(
        conflict[:m].sum() > 0, conflict[:m], 1.0 * (jnp.arange(m) == excess.argmax())
    )
    p = jnp.where(restoring, restored[:n], p)
    return Step(p, restoring, prices[:m], conflict / conflict.sum()), jnp.isfinite(p).all()
