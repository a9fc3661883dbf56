"""The step replay from bare shelves, on tables with a row a step and a column a type."""

import functools

import jax
import jax.numpy as jnp

from pisjax.planning.backtesting import steps


@functools.partial(jax.jit, static_argnames=("substitutes", "lives", "reserve_ages"))
def replayed(substitutes, lives, supply, demand, reserve_ages=None):
    def reaching(arrivals, age):
        return jnp.pad(arrivals, (age - 1, 0))[: len(arrivals)]

    shelves, supplies, none = [], [], jnp.zeros(())
    for arrivals, life, age in zip(supply.T, lives, reserve_ages or [0] * len(lives), strict=True):
        shelves.append(steps.Shelf(none, none, none if age else None))
        maturing = reaching(arrivals, age) if age else None
        supplies.append(steps.Supply(arrivals, reaching(arrivals, life), maturing))
    _, counts = steps.replay(shelves, list(demand.T), supplies, substitutes)
    return jax.tree.map(lambda *by_type: jnp.stack(by_type, 1), *counts)
