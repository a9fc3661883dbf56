"""Training beside mdpax's value iteration, on De Moor's cases of growing size.

It is the part `mdpax` of `python -m benchmarks.daily`. Both sides' times include their compilation,
and both policies are judged by `daily.evaluate` on the same fresh demand.
"""

import importlib.util
import time

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from benchmarks import daily_cases
from benchmarks.daily_cases import Case
from pisjax import daily
from pisjax.daily.replay import Policy

_SIZES = (2, 1), (3, 1), (3, 2), (4, 2)  # the shelf life and the lead time, in days


def _solved(case: Case) -> tuple[Policy, int]:
    """The policy that value iteration finds, and its number of states."""
    from mdpax.problems import DeMoorSingleProductPerishable
    from mdpax.solvers import ValueIteration

    problem = DeMoorSingleProductPerishable(
        max_useful_life=int(case.bank.shelf_life[0]),
        lead_time=case.bank.lead_time,
        issue_policy="fifo",
    )
    orders = jnp.asarray(ValueIteration(problem, verbose=0).solve().policy)

    def policy(morning: daily.Morning) -> Float[Array, " types"]:
        # mdpax lists the orders under way and then the stock, both from the newest on, and it
        # counts today's delivery as stock.
        (stock,), (on_order,) = morning.stock, morning.on_order
        state = jnp.concatenate([stock.at[-1].add(on_order[0]), on_order[1:]])[::-1]
        return orders[problem.state_to_index(state.astype(int))].astype(stock.dtype)

    return policy, len(orders)


def mdpax() -> None:
    if importlib.util.find_spec("mdpax") is None:
        print("\nmdpax is not installed, so the comparison with value iteration is skipped.")
        return
    print("\n| Life | Lead time | States | mdpax, s | `train`, s | mdpax's cost | `train`'s cost |")
    print("|--:|--:|--:|--:|--:|--:|--:|")
    for life, lead_time in _SIZES:
        case = daily_cases.de_moor(life, lead_time)
        began = time.perf_counter()
        trained = jax.block_until_ready(case.trained(daily.NeuralPolicy))
        training = time.perf_counter() - began
        with jax.enable_x64():  # mdpax would turn it on for the whole process
            began = time.perf_counter()
            solved, states = _solved(case)
            solving = time.perf_counter() - began
        jax.config.update("jax_enable_x64", False)
        days = case.days(1024, 4000, seed=1)
        best, found = (daily.evaluate(x, case.bank, days, case.costs) for x in (solved, trained))
        print(
            f"| {life} | {lead_time} | {states:,} | {solving:.1f} | {training:.1f} "
            f"| {best.mean:.3f} | {found.mean:.3f} |",
            flush=True,
        )
