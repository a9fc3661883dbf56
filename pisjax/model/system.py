"""Two types: a system, its performance, and the environment that links its shelves."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from pisjax._support.errors import InputError
from pisjax._support.messages import in_prose, named
from pisjax.model import checks, fields


class NamedNumbers(eqx.Module):
    """A module of named numbers that prints its values."""

    def as_dict(self) -> dict[str, Any]:
        """The fields that are set, by name."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: x for name, x in values.items() if x is not None and name[0] != "_"}

    def __repr__(self) -> str:
        def show(value: Any) -> str:
            array = checks.concrete(value)
            if array is None or array.dtype == object:
                return repr(value).replace("\n", "\n    ")
            if array.ndim == 0:
                return f"{array:.6g}" if array.dtype.kind == "f" else str(array)
            return np.array2string(array, precision=6, threshold=8, separator=", ")

        lines = "".join(f"    {name}={show(value)},\n" for name, value in self.as_dict().items())
        return f"{type(self).__name__}(\n{lines})"


class Input(NamedNumbers):
    """A record of numbers or arrays that broadcast, whose fields are rows of `fields.FIELDS`."""

    def _store(self, arguments: Mapping[str, Any]) -> None:
        """Take the constructor's arguments. None leaves a field unset if that is its default."""
        defaults = _owner(type(self)).__init__.__kwdefaults__ or {}
        for field in _fields_of(type(self)):
            value = arguments[field.keyword]
            is_optional = field.keyword in defaults and defaults[field.keyword] is None
            is_unset = value is None and is_optional
            setattr(self, field.keyword, None if is_unset else checks.floats(field.named, value))
        for field in by_type_fields(type(self)):
            value = checks.by_label(arguments[field.keyword])
            real = functools.partial(checks.floats, field.named)
            if isinstance(value, Mapping):
                setattr(self, field.keyword, {name: real(x) for name, x in value.items()})
            else:
                setattr(self, field.keyword, None if value is None else real(value))

    def __check_init__(self) -> None:
        checks.check_values(values_of(self))
        for field in by_type_fields(type(self)):
            for value in jax.tree.leaves(getattr(self, field.keyword)):
                checks.require(field.named, value, field.rule)


Kind = TypeVar("Kind", bound=Input)
Record = TypeVar("Record", bound=NamedNumbers)


def _owner(kind: type[Input]) -> type[Input]:
    """The class that the table knows, of which `kind` may be a user's subclass."""
    return next(base for base in kind.__mro__ if Input in base.__bases__)


@functools.cache
def _fields_of(kind: type[Input]) -> list[fields.Field]:
    return fields.of_record(_owner(kind).__name__)


def by_type_fields(kind: type[Input]) -> list[fields.Field]:
    owner = _owner(kind).__name__
    return [field for field in fields.BY_TYPE if field.record == owner]


def values_of(*records: Input | None) -> dict[str, Any]:
    """The fields that are set, by their names in the table."""
    return {
        field.name: value
        for record in records
        if record is not None
        for field in _fields_of(type(record))
        if (value := getattr(record, field.keyword)) is not None
    }


def from_values(kind: type[Kind], values: Mapping[str, Any]) -> Kind:
    """The record of this kind among `values`, which is the reverse of `values_of`."""
    known = *_fields_of(kind), *by_type_fields(kind)
    return kind(**{f.keyword: values[f.name] for f in known if f.name in values})


def checked(name: str, record: Any, kind: type[Kind]) -> Kind:
    """An argument in float64. JAX's tree functions make records that no constructor has seen."""
    checks.require_type(name, record, kind)
    for field in by_type_fields(kind):
        if getattr(record, field.keyword) is not None:
            both = in_prose(fields.FIELDS[x].named for x in field.counts)
            raise InputError(field.named + " is for a network. For the types A and B, give " + both)
    record = jax.tree.map(lambda x: checks.real(name, x), record)
    checks.check_values(values_of(record))
    return record


def replace_unchecked(record: Record, **changes: Any) -> Record:
    """A changed copy that keeps bad values, for `is_valid` to find point by point."""
    return eqx.tree_at(
        lambda record: [getattr(record, name) for name in changes],
        record,
        list(changes.values()),
        is_leaf=lambda leaf: leaf is None,
    )


def is_valid(*records: Input | None) -> Bool[Array, "..."]:
    """Where the records, traced or not, meet the conditions that their constructors check."""
    return checks.are_valid(values_of(*records))


class System(Input):
    """Two perishable shelves, where demand for B falls back on A.

    Fields take numbers or arrays, which broadcast. Rates are per unit of your time, the shelf
    lives are in that unit, and results come back in it.

    Args:
        supply_a: Units of A that arrive per unit of time.
        demand_a: Units of A requested per unit of time. Only A can serve them.
        supply_b: Units of B that arrive per unit of time.
        demand_b: Units of B requested per unit of time. A serves them while B is empty.
        shelf_life: The age at which a unit expires.
        shelf_life_b: B's own shelf life. While it is None, B follows `shelf_life`, and the
            derivative in `shelf_life` moves both.
        delivery_size_a, request_size_a, delivery_size_b, request_size_b: The mean number of units
            in a delivery and in a request, from 1 to 1,000, of geometric law. None means single
            units. The rates stay in units.
        reserve_age: A request for B takes A's oldest unit only if that is at least so old, and is
            otherwise lost. None means 0. From `shelf_life` up, nothing is substituted.

    Raises:
        InputError: If a concrete rate or age is negative or not finite, a life is not positive, a
            size is out of range, the shapes do not broadcast, a rate times a life exceeds 1e6, or
            one life exceeds 1e4 times the other.
    """

    supply_a: Float[Array, "..."]
    demand_a: Float[Array, "..."]
    supply_b: Float[Array, "..."]
    demand_b: Float[Array, "..."]
    shelf_life: Float[Array, "..."]
    shelf_life_b: Float[Array, "..."] | None
    delivery_size_a: Float[Array, "..."] | None
    request_size_a: Float[Array, "..."] | None
    delivery_size_b: Float[Array, "..."] | None
    request_size_b: Float[Array, "..."] | None
    reserve_age: Float[Array, "..."] | None

    def __init__(
        self,
        *,
        supply_a: ArrayLike = 0.0,
        demand_a: ArrayLike,
        supply_b: ArrayLike = 0.0,
        demand_b: ArrayLike,
        shelf_life: ArrayLike = 1.0,
        shelf_life_b: ArrayLike | None = None,
        delivery_size_a: ArrayLike | None = None,
        request_size_a: ArrayLike | None = None,
        delivery_size_b: ArrayLike | None = None,
        request_size_b: ArrayLike | None = None,
        reserve_age: ArrayLike | None = None,
    ) -> None:
        checks.require_x64()
        self._store(locals())

    @property
    def life_b(self) -> Float[Array, "..."]:
        """The shelf life that B has: its own, or else A's."""
        return self.shelf_life if self.shelf_life_b is None else self.shelf_life_b

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that the fields broadcast to, and that results have."""
        return checks.broadcast_shape(self.as_dict())

    def replace(self, **changes: ArrayLike | None) -> Self:
        """A copy with some fields changed.

        Args:
            changes: The new values, as for the constructor.
        """
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]


def raveled(tree: Any, shape: tuple[int, ...], index: Any = slice(None)) -> Any:
    """Concrete arrays that broadcast to `shape`, as columns with a point each, or just `index`."""
    return jax.tree.map(lambda x: np.broadcast_to(x, shape).ravel()[index], tree)


def sizes_of(system: System) -> dict[str, Float[Array, "..."]]:
    """The sizes that are set, by name."""
    return {k: x for k in fields.SIZES.values() if (x := getattr(system, k)) is not None}


def filled(system: System) -> Any:
    """The system with B's life set, and all sizes if any is, so that more share a program."""
    sizes = sizes_of(system)
    if sizes:
        ones = _ones_like(system.shelf_life)
        sizes = {name: sizes.get(name, ones) for name in fields.SIZES.values()}
    return replace_unchecked(system, shelf_life_b=system.life_b, **sizes)


def _ones_like(x: Any) -> Any:
    return (jax.numpy if isinstance(x, jax.Array) else np).ones_like(x)


def dispersions(system: System) -> tuple[Any, Any]:
    """For each shelf, the mean variance/mean of its two streams, by which balance grows wider."""
    if not sizes_of(system):
        return 1.0, 1.0
    s = filled(system)
    share_b = s.demand_b / (s.demand_a + s.demand_b + 1e-9 / s.shelf_life)
    asked_of_a = s.request_size_a + (s.request_size_b - s.request_size_a) * share_b / 2
    return s.delivery_size_a + asked_of_a - 1, s.delivery_size_b + s.request_size_b - 1


def without_sizes(system: System, user: str, instead: str) -> System:
    """The system for a `user` that knows single units only. A size of exactly 1 is no obstacle."""
    if not (sizes := sizes_of(system)):
        return system
    for name, size in sizes.items():
        if (known := checks.concrete(size)) is None or (known != 1).any():
            raise InputError(
                f"{user} takes single units, and cannot honour " + named(name) + ". " + instead
            )
    ones = sum(0 * np.asarray(size) for size in sizes.values())  # they may have given the shape
    return replace_unchecked(system, demand_a=system.demand_a + ones, **dict.fromkeys(sizes))


def stacked(rows: Sequence[Mapping[str, float]]) -> System:
    """The systems among these rows of fields, as one of shape (n,)."""

    def column(field: fields.Field) -> np.ndarray:
        # What can be left unset is a life, which follows another, a size or the reserve age.
        unset = 0.0 if field.name == "reserve_age" else 1.0
        return np.array([row.get(field.name, row.get(field.follows or "", unset)) for row in rows])

    given = (field for field in fields.SYSTEM if any(field.name in row for row in rows))
    return from_values(System, {field.name: column(field) for field in given})


def check_system(system: System) -> None:
    """Raise unless `system` is one, x64 is on, and its concrete fields are good."""
    checked("system", system, System)


def check_single(system: Any, user: str) -> None:
    """Like `check_system`, for a function that takes one concrete point."""
    check_system(system)
    if system.shape or not checks.is_concrete(system):
        raise InputError(
            f"{user} needs one concrete system: no arrays, and no jit or grad", "system"
        )


class Performance(NamedNumbers):
    """Long-run averages, in the system's unit of time.

    A fraction or a mean age of nothing (`loss_b` with no demand for B, `age_b` with no supply
    of B) is 0.

    Attributes:
        stock_a, stock_b: Mean number of units on each shelf.
        outdated_a, outdated_b: Units that expire per unit of time.
        rerouted: Units of B requested per unit of time that B cannot give, and that turn to A.
        substituted: The part of `rerouted` that A serves.
        lost: Units requested per unit of time that no shelf gives.
        lost_a, lost_b: The parts of `lost` that asked for A and for B.
        loss: The fraction of all demand that is lost.
        loss_a, loss_b: The fraction of each type's demand that is lost.
        outdating: The fraction of all supply that expires.
        outdating_a, outdating_b: The fraction of each type's supply that expires.
        age: Mean age at issue of all units issued.
        age_a, age_b: Mean age at issue of the units issued from each shelf.
        substitution: The fraction of all demand that is `substituted`.
    """

    stock_a: Float[Array, "..."]
    stock_b: Float[Array, "..."]
    outdated_a: Float[Array, "..."]
    outdated_b: Float[Array, "..."]
    rerouted: Float[Array, "..."]
    substituted: Float[Array, "..."]
    lost: Float[Array, "..."]
    lost_a: Float[Array, "..."]
    lost_b: Float[Array, "..."]
    loss: Float[Array, "..."]
    loss_a: Float[Array, "..."]
    loss_b: Float[Array, "..."]
    outdating: Float[Array, "..."]
    outdating_a: Float[Array, "..."]
    outdating_b: Float[Array, "..."]
    age: Float[Array, "..."]
    age_a: Float[Array, "..."]
    age_b: Float[Array, "..."]
    substitution: Float[Array, "..."]


PERFORMANCE_FIELDS = tuple(field.name for field in dataclasses.fields(Performance))


class Environment(NamedNumbers):
    """Shelf B as shelf A sees it: a process on n states, in the system's unit of time.

    It is a Markov chain, or more generally a passive linear system whose signed "states" add up
    to probabilities through `mass`.

    Args:
        generator: The matrix M.
        stationary: The row π with πM = 0 and π·mass = 1.
        mass: The column e with Me = 0. All ones for a Markov chain.
        empty: The chance that B is empty in each state.
        spill: For a system with sizes, which only `Exact` takes: the rate in each state of requests
            that turn to A. Each leaves B in the one state in which it is empty.
    """

    generator: Float[Array, "n n"]
    stationary: Float[Array, " n"]
    mass: Float[Array, " n"]
    empty: Float[Array, " n"]
    spill: Float[Array, " n"] | None = None
