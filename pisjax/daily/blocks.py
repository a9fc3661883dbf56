"""A loop over days whose gradient holds the days of one block at a time.

Reverse mode keeps a dozen arrays for each day of a plain loop. For long runs that is fresh memory
on every call, and the system takes longer to hand it out than the days take to run again.
"""

import functools
import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

Carry = TypeVar("Carry")
Given = TypeVar("Given")
Found = TypeVar("Found")


def scan_in_blocks(
    day: Callable[[Carry, Given], tuple[Carry, Found]], first: Carry, given: Given, most_days: int
) -> tuple[Carry, Found]:
    """`jax.lax.scan(day, first, given)`, in equal blocks that a gradient runs a second time."""
    total = len(jax.tree.leaves(given)[0])
    if total <= most_days:
        return jax.lax.scan(day, first, given)
    count = math.ceil(total / most_days)
    size = math.ceil(total / count)

    def split(x: Array) -> Array:
        """The first days come again to fill the last block, and then change nothing."""
        return jnp.concatenate([x, x[: count * size - total]]).reshape(count, size, *x.shape[1:])

    def step(before: Carry, today: tuple[Given, Bool[Array, ""]]) -> tuple[Carry, Found]:
        inputs, is_filler = today
        after, found = day(before, inputs)
        return jax.tree.map(functools.partial(jnp.where, is_filler), before, after), found

    is_filler = (np.arange(count * size) >= total).reshape(count, size)
    block = jax.checkpoint(functools.partial(jax.lax.scan, step), prevent_cse=False)
    last, found = jax.lax.scan(block, first, (jax.tree.map(split, given), is_filler))
    return last, jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2)[:total], found)
