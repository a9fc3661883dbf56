"""Methods as text, and back.

A method's *name*, such as "exact", says only which kind it is. Its *description*, such as "Exact()"
or "Exact(order=11)", is the call that makes it, and so tells any two built-in methods apart.
"""

import ast
import dataclasses

import equinox as eqx
import numpy as np

from pisjax._support.errors import InputError
from pisjax._support.messages import named
from pisjax.model.fields import METHODS
from pisjax.solver.methods.base import Method, is_built_in
from pisjax.solver.methods.ea import EA
from pisjax.solver.methods.exact import Exact
from pisjax.solver.methods.m3a import M3A
from pisjax.solver.methods.pa import PA
from pisjax.solver.methods.phase_type import PhaseType
from pisjax.solver.methods.smooth_ph import SmoothPH

_CLASSES: dict[str, type[Method]] = {
    kind.__name__: kind for kind in (Exact, SmoothPH, M3A, EA, PA, PhaseType)
}


def method_named(name: str) -> Method:
    """The method that has this name in `METHODS`, with its default parameters."""
    return _CLASSES[METHODS[name]]()


def describe(method: Method) -> str:
    """The call that makes a method, with every digit of its arrays, which must be concrete.

    A user's class is given with its module. Sweeps store this text, so its form must not change.
    """
    return _as_text(method)


def _as_text(value: object) -> str:
    if type(value) is Exact:
        return repr(value)
    if dataclasses.is_dataclass(value):
        kind = type(value)
        module = "" if is_built_in(kind) else kind.__module__ + "."
        names = [field.name for field in dataclasses.fields(value) if field.name != "_is_default"]
        arguments = ", ".join(f"{name}={_as_text(getattr(value, name))}" for name in names)
        return f"{module}{kind.__qualname__}({arguments})"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_text, value))}]"
    if isinstance(value, dict):
        return _as_text(list(value.items()))
    if eqx.is_array(value):
        return repr(np.asarray(value).tolist())
    return repr(value)


def method_described(description: str) -> Method:
    """The method for which `describe` gave this text. The text is read, and never run.

    Raises:
        InputError: If it is a user's own method, which only its author can make again.
    """
    class_name = description.partition("(")[0]
    if class_name not in _CLASSES:
        raise InputError(f"pass the {class_name} that made this result as " + named("method"))
    call = ast.parse(description, mode="eval").body
    assert isinstance(call, ast.Call)
    arguments = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}
    method = _CLASSES[class_name](**arguments)
    if isinstance(method, PhaseType):
        # The constructor divides the chances by their sum once more, which can move a last digit.
        return eqx.tree_at(lambda law: law.initial, method, np.array(arguments["initial"]))
    return method
