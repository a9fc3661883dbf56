"""What a method is, and the two forms that the methods' environments take."""

import abc
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pisjax._support.messages import named
from pisjax.model.fields import METHODS
from pisjax.model.system import Environment, System, without_sizes


class Method(eqx.Module):
    """A way to turn shelf B into the environment that shelf A sees.

    To write one, subclass this and define `environment`. Keep arrays in fields, not in closures;
    they can then be traced and differentiated like a system's. It is never given a system with
    sizes.
    """

    _takes_sizes: ClassVar[bool] = False

    @abc.abstractmethod
    def environment(self, system: System) -> Environment:
        """The environment of one scalar system. It is traced: its size cannot depend on rates.

        Args:
            system: Its fields are traced scalars.
        """

    def specialize(self, system: System) -> "Method":
        """The method to trace for `system`, which may hold arrays.

        Called before tracing, so that a method whose size depends on concrete rates can fix it.

        Args:
            system: All the points that the method will be asked for.
        """
        return self


def name_of(method: Method) -> str:
    """The method's name on the command line and in a row of results, or else that of its class.

    It leaves out the parameters, which `by_name.describe` keeps.
    """
    kind = type(method)
    if is_built_in(kind):
        for name, class_name in METHODS.items():
            if class_name == kind.__name__:
                return name
    return kind.__name__


def is_built_in(kind: type) -> bool:
    """Whether a class is pisjax's own. A user's may have the same name."""
    return kind.__module__.partition(".")[0] == "pisjax"


def checked_sizes(system: System, method: Method) -> System:
    """The system as `method` can take it. Sizes that it would ignore are refused."""
    if method._takes_sizes:
        return system
    exact = named("method", keyword="Exact()", flag="--method exact")
    remedy = "Use " + exact + ", which is the default, or simulate"
    return without_sizes(system, type(method).__name__, remedy)


def markov_environment(rates: Float[Array, "n n"], weights: Float[Array, " n"]) -> Environment:
    """A Markov chain in whose last state B is empty.

    Args:
        rates: The transition rates, with a zero diagonal.
        weights: Proportional to the stationary distribution.
    """
    n = len(weights)
    return Environment(
        generator=rates - jnp.eye(n) * sum(rates[:, j, None] for j in range(n)),
        stationary=weights / sum(weights[j] for j in range(n)),
        mass=jnp.ones(n),
        empty=jnp.eye(n)[-1],
    )


def on_off_environment(
    restocks: Float[Array, ""],
    runs_out: Float[Array, ""],
    into: Float[Array, " k"],
    out_of: Float[Array, " k"],
    inner: Float[Array, "k k"],
    life: Float[Array, ""],
) -> Environment:
    """The states (off, on, y₁ … y_k), of which the y carry no mass. The rates are in B's `life`:

    M = (restocks, -runs_out, -into)ᵀ (-1, 1, out_of),   less `inner` on the y block.
    """
    off, on = np.eye(2, len(inner) + 2)
    column = jnp.concatenate([jnp.stack([restocks, -runs_out]), -into])
    coupling = jnp.outer(column, jnp.append(np.array([-1.0, 1.0]), out_of))
    return Environment(
        generator=(coupling - jnp.pad(inner, (2, 0))) / life,
        stationary=(runs_out * off + restocks * on) / (runs_out + restocks),
        mass=jnp.asarray(off + on),
        empty=jnp.asarray(off),
    )
