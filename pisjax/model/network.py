"""Any number of types with ranked substitutes, and their long-run averages."""

import dataclasses
import functools
import operator
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax
from jaxtyping import Array, ArrayLike, Bool, Float

from pisjax._support.arrays import EitherArray
from pisjax._support.errors import InputError
from pisjax._support.messages import Message, named
from pisjax._support.text import listed, quote
from pisjax._support.tracing import array_module, broadcast_to, eagerly, is_concrete, uncopied
from pisjax.model import checks, fields
from pisjax.model.compatibility import check_for_component, usual_substitutes
from pisjax.model.substitutes import (
    Substitutes,
    arrows,
    by_name,
    checked_types,
    numbered,
    served_by,
)
from pisjax.model.system import NamedNumbers
from pisjax.model.type_names import OTHERS, TypeDict, given_by_type, matching, type_index

ByType = ArrayLike | Sequence[float] | Mapping[str, ArrayLike]
"""One number for all types, a dict by type, or an array whose last axis is the type."""

RULES = {
    "demand": fields.RATE,
    "supply": fields.RATE,
    "shelf_life": fields.POSITIVE,
    "delivery_size": fields.SIZE,
    "request_size": fields.SIZE,
    "reserve_age": fields.RATE,
}
"""The numbers of a network, and what each must meet."""

OPTIONAL = {"delivery_size": 1.0, "request_size": 1.0, "reserve_age": 0.0}
"""Those that may be left unset, and the value that this stands for."""

jax.tree_util.register_pytree_node(
    TypeDict,
    lambda x: (x.values(), tuple[Any, ...](x)),
    lambda names, x: TypeDict(zip(names, x, strict=True)),
)


class Network(NamedNumbers):
    """Perishable shelves, one for each type, where unmet demand turns to substitutes.

    A request is served unit by unit: from its own shelf, and then from its substitutes in order.
    Each number below may be one for all types, a dict by type, or an array whose last axis is the
    type. Leading axes broadcast. In a dict, "*" stands for all other types. Without it, a
    rate or a reserve age that is left out is 0, and a size is 1.

    Args:
        types: Their names, up to 32.
        substitutes: For each type that has any, those that may stand in for it, the preferred one
            first. No two lists may put shelves in opposite orders, directly or through others.
        demand, supply: Units requested, and units that arrive, per unit of time.
        shelf_life: The age at which a unit expires.
        delivery_size, request_size: The mean units in a batch, as for a `System`.
        reserve_age: A shelf gives another type its oldest unit only if that is at least so old.
            It can be above 0 only for a shelf that is last in every list that has it, such as O-.
        component: For blood groups, what the units are: "red-cells", "plasma", "platelets" or
            "whole-blood". The substitutes must be compatible for it. By default it is red cells,
            unless the names or the usual substitutes of another component show otherwise.
        allow_incompatible: Accept substitutes that are not compatible, as your bank's own policy.

    Raises:
        InputError: For an unknown or repeated type, incompatible substitutes or a circle of them, a
            length that is not the number of types, or a number outside the limits of a `System`.
    """

    types: tuple[str, ...] = eqx.field(static=True)
    _ranked: Substitutes = eqx.field(static=True)
    demand: Float[Array, "... types"]
    supply: Float[Array, "... types"]
    shelf_life: Float[Array, "... types"]
    delivery_size: Float[Array, "... types"] | None
    request_size: Float[Array, "... types"] | None
    reserve_age: Float[Array, "... types"] | None
    component: str | None = eqx.field(static=True)
    allow_incompatible: bool = eqx.field(static=True)

    def __init__(
        self,
        *,
        types: Sequence[str],
        substitutes: Mapping[str, Sequence[str]] | None = None,
        demand: ByType,
        supply: ByType = 0.0,
        shelf_life: ByType = 1.0,
        delivery_size: ByType | None = None,
        request_size: ByType | None = None,
        reserve_age: ByType | None = None,
        component: str | None = None,
        allow_incompatible: bool = False,
    ) -> None:
        checks.require_x64()
        self.types = checked_types(types)
        self._ranked = numbered(self.types, substitutes or {})
        check_for_component(by_name(self.types, self._ranked), component, allow_incompatible)
        self.component, self.allow_incompatible = component, bool(allow_incompatible)
        self.demand = by_type("demand", demand, self.types, left_out=0.0)
        self.supply = by_type("supply", supply, self.types, left_out=0.0)
        self.shelf_life = by_type("shelf_life", shelf_life, self.types)
        self.delivery_size = _optional("delivery_size", delivery_size, self.types)
        self.request_size = _optional("request_size", request_size, self.types)
        self.reserve_age = _optional("reserve_age", reserve_age, self.types)

    def __check_init__(self) -> None:
        check_values(self)

    @classmethod
    def red_cells(
        cls, *, substitutes: Mapping[str, Sequence[str]] | None = None, **numbers: Any
    ) -> Self:
        """The eight blood types: AB+, AB-, A+, A-, B+, B-, O+ and O-.

        A type's substitutes are the compatible ones, in that order.

        Args:
            substitutes: Your own lists, for the types whose order differs.
            numbers: `demand` and the others, as for the constructor.
        """
        return cls._of_component("red-cells", substitutes or {}, numbers)

    @classmethod
    def plasma(
        cls, *, substitutes: Mapping[str, Sequence[str]] | None = None, **numbers: Any
    ) -> Self:
        """The four groups of plasma. O takes A, B or AB, and A and B take AB. RhD does not matter.

        Args:
            substitutes, numbers: As for `red_cells`.
        """
        return cls._of_component("plasma", substitutes or {}, numbers)

    @classmethod
    def _of_component(
        cls, component: str, own: Mapping[str, Sequence[str]], numbers: dict[str, Any]
    ) -> Self:
        usual = usual_substitutes(component)
        lists = usual | dict(own)
        return cls(types=tuple(usual), substitutes=lists, component=component, **numbers)

    @property
    def substitutes(self) -> dict[str, tuple[str, ...]]:
        """For every type, those that may stand in for it, the preferred one first."""
        return by_name(self.types, self._ranked)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that the leading axes broadcast to, and that totals have."""
        return checks.broadcast_shape(numbers_of(self))[:-1]

    def as_dict(self) -> dict[str, Any]:
        """The constructor's arguments."""
        lists = {"types": self.types, "substitutes": self.substitutes}
        return lists | numbers_of(self) | policy_of(self)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed.

        Args:
            changes: The new values, as for the constructor. A dict of numbers changes only the
                types that it names.
        """
        if "types" not in changes:
            for name in RULES:
                if name in changes:
                    changes[name] = self._with_other_types(name, changes[name])
        return type(self)(**self.as_dict() | changes)

    def _with_other_types(self, name: str, value: ByType | None) -> ByType | None:
        """A new value of the field `name`. A dict gains the old values of the types it omits."""
        given, old = checks.by_label(value), getattr(self, name)
        if not isinstance(given, Mapping) or OTHERS in given or old is None:
            return given
        changed = {matching(key, self.types) for key in given}
        kept = {x: old[..., place] for place, x in enumerate(self.types) if x not in changed}
        return kept | dict(given)


def _optional(field: str, value: ByType | None, types: Sequence[str]) -> Array | None:
    return None if value is None else by_type(field, value, types, left_out=OPTIONAL[field])


def by_type(
    field: str, value: ByType, types: Sequence[str], left_out: float | None = None
) -> Float[Array, "... types"]:
    """The input `field` as an array whose last axis is the type. It is NumPy's if it is concrete.

    A type that a dict omits gets `left_out`. With None, a dict must cover them all.
    """
    value = checks.by_label(value)
    if isinstance(value, Mapping):
        found = given_by_type(checks.subject(field), value, types)
        given = {type_: checks.floats(field, x) for type_, x in found.items()}
        missing = [type_ for type_ in types if type_ not in given]
        if missing and left_out is None:
            raise InputError(checks.subject(field) + f" is missing for {listed(missing)}")
        shape = checks.broadcast_shape({f"{field}[{type_!r}]": x for type_, x in given.items()})
        numpy = array_module(given)
        columns = [numpy.broadcast_to(given.get(type_, left_out), shape) for type_ in types]
        return numpy.stack(columns, axis=-1)
    array = checks.floats(field, value)
    *batch, length = array.shape or (1,)
    if length != len(types) and (length > 1 or array.ndim == 1):
        raise InputError(
            checks.subject(field) + f" has {length} values along its last axis, and there are "
            f"{len(types)} types"
        )
    return array_module(array).broadcast_to(array, (*batch, len(types)))


def ranked_substitutes(network: Network) -> Substitutes:
    return network._ranked


def policy_of(network: Network) -> dict[str, str | bool]:
    """The network's `component` and `allow_incompatible`, where they are set."""
    values: dict[str, str | bool | None] = {
        "component": network.component,
        "allow_incompatible": network.allow_incompatible,
    }
    return {name: value for name, value in values.items() if value}


def numbers_of(network: Network) -> dict[str, Float[Array, "... types"]]:
    """The numeric fields that are set."""
    return {name: x for name in RULES if (x := getattr(network, name)) is not None}


def _conditions(
    values: Mapping[str, EitherArray],
) -> Iterator[tuple[Message, EitherArray, fields.Rule]]:
    """Each condition's subject in words, its values by type, and its rule."""
    for name, value in values.items():
        yield named(name), value, RULES[name]
    if (lives := values.get("shelf_life")) is not None:
        longest, life = lives.max(-1, keepdims=True), "the longest " + named("shelf_life")
        yield life + " over the life", longest / lives, fields.between(1, fields.MAX_LIFE_RATIO)
        for name in ("demand", "supply"):
            if name not in values:
                continue
            rank = max(longest.ndim, values[name].ndim)
            a, b = (x[(None,) * (rank - x.ndim)] for x in (longest, values[name]))
            yield life + " × " + named(name), a * b, fields.LOAD


def check_values(network: Network) -> None:
    """Raise if a concrete number is bad, alone or beside another."""
    values = numbers_of(network)
    checks.broadcast_shape(values)
    arrays = {name: array for name, x in values.items() if (array := uncopied(x)) is not None}
    with eagerly():
        for subject, value, rule in _conditions(arrays):
            require_by_type(subject, value, rule, network.types)
        if "reserve_age" in arrays:
            _check_reserves(network, arrays["reserve_age"])


def last_shelves(substitutes: Substitutes) -> list[int]:
    """The shelves that are last in every list that has them. Only they can keep a reserve."""
    sources = {source for source, _ in arrows(substitutes)}
    return [shelf for shelf in range(len(substitutes)) if shelf not in sources]


def shelves_of_last_resort(substitutes: Substitutes) -> list[int]:
    """The last shelves that other types draw on, where a reserve makes a difference."""
    return [x for x in last_shelves(substitutes) if len(served_by(substitutes, x)) > 1]


def reserve_ages_by_type(
    network: Network, ages: ArrayLike | Mapping[str, ArrayLike]
) -> dict[str, ArrayLike]:
    """Reserve ages, where one number, or "*" in a dict, is for all the shelves of last resort."""
    given = dict(ages) if isinstance(ages, Mapping) else {OTHERS: ages}
    if OTHERS not in given:
        return given
    age = given.pop(OTHERS)
    named_types = {matching(name, network.types) for name in given}
    last = (network.types[shelf] for shelf in shelves_of_last_resort(network._ranked))
    return {name: age for name in last if name not in named_types} | given


def _passing_on(network: Network) -> list[int]:
    """The shelves that pass demand on to others, and so can keep no reserve."""
    last = last_shelves(network._ranked)
    return [shelf for shelf in range(len(network.types)) if shelf not in last]


def _check_reserves(network: Network, ages: EitherArray) -> None:
    for shelf in _passing_on(network):
        if (ages[..., shelf] != 0).any():
            last = listed(network.types[x] for x in last_shelves(network._ranked))
            raise InputError(
                "give "
                + named("reserve_age")
                + f" for {last} alone, by type. {quote(network.types[shelf])} can keep no "
                "reserve, since requests that it turns down go on to another shelf"
            )


def require_by_type(
    subject: Message, value: EitherArray, rule: fields.Rule, types: Sequence[str]
) -> None:
    """`checks.require`, with the name of the type at fault."""
    if is_concrete(value) and not rule.holds(value).all():
        for index, name in enumerate(types):
            checks.require(subject + f" of {quote(name)}", value[..., index], rule)


def is_valid(network: Network) -> Bool[Array, "..."]:
    """Where a network, traced or not, meets the conditions that its constructor checks."""
    tests = (rule.holds(x).all(-1) for _, x, rule in _conditions(numbers_of(network)))
    valid = functools.reduce(operator.and_, tests)
    if network.reserve_age is not None:
        for shelf in _passing_on(network):
            valid = valid & (network.reserve_age[..., shelf] == 0)
    return valid


def checked_network(network: Network) -> Network:
    """An argument in float64. JAX's tree functions make networks that no constructor has seen."""
    network = jax.tree.map(lambda x: checks.real("system", x), network)
    check_values(network)
    return network


def broadcast(network: Network, shape: tuple[int, ...]) -> Network:
    """The network with all its numbers broadcast to this leading shape."""
    return jax.tree.map(lambda x: broadcast_to(x, (*shape, len(network.types))), network)


class TypePerformance(NamedNumbers):
    """Long-run averages whose last axis is the type. `by_type["O-"]` has those of one type.

    Attributes:
        stock, outdated, outdating, age: Of the type's shelf, as in `Performance`.
        lost, loss: Of the demand for the type.
        substituted, substitution: The units of that demand that other shelves serve, and their
            share of it.
    """

    stock: Float[Array, "... types"]
    outdated: Float[Array, "... types"]
    outdating: Float[Array, "... types"]
    age: Float[Array, "... types"]
    lost: Float[Array, "... types"]
    loss: Float[Array, "... types"]
    substituted: Float[Array, "... types"]
    substitution: Float[Array, "... types"]
    _types: tuple[str, ...] = eqx.field(static=True, default=())

    def __getitem__(self, name: str) -> "TypePerformance":
        index = type_index("the key", name, self._types)
        return jax.tree.map(lambda x: x[..., index], dataclasses.replace(self, _types=()))


class NetworkPerformance(NamedNumbers):
    """A network's long-run averages, over all types and `by_type`.

    Attributes:
        stock: Mean units on all shelves.
        outdated, outdating: Units that expire per unit of time, and their share of all supply.
        age: Mean age at issue.
        lost, loss: Units unserved per unit of time, and their share of all demand.
        substituted, substitution: Units served from another shelf, and their share of all demand.
        by_type: The same for each type.
        types: Their names, in that order.
        is_approximate: Whether these come from the solver's approximation, as they do if demand
            turns along more than one arrow.
    """

    stock: Float[Array, "..."]
    outdated: Float[Array, "..."]
    outdating: Float[Array, "..."]
    age: Float[Array, "..."]
    lost: Float[Array, "..."]
    loss: Float[Array, "..."]
    substituted: Float[Array, "..."]
    substitution: Float[Array, "..."]
    by_type: TypePerformance
    types: tuple[str, ...] = eqx.field(static=True)
    is_approximate: bool = eqx.field(static=True, default=False)


MEASURES = tuple(x.name for x in dataclasses.fields(TypePerformance) if x.name != "_types")


def performance_from(
    vector: Any, types: Sequence[str], is_approximate: bool = False
) -> NetworkPerformance:
    """A performance from a vector of its totals, and then of each measure by type."""
    first, count = len(MEASURES), len(types)
    totals = {name: vector[..., index] for index, name in enumerate(MEASURES)}
    rows = (vector[..., first + index * count :][..., :count] for index in range(first))
    by_type = TypePerformance(*rows, _types=tuple(types))  # type: ignore[misc]
    return NetworkPerformance(
        **totals, by_type=by_type, types=tuple(types), is_approximate=is_approximate
    )
