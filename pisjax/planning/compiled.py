"""Compile the search quickly, and not at all if an earlier process has.

JAX's persistent cache is keyed by the lowered program, so even a hit costs the seconds that it
takes to trace and lower the search. Where that cache is on, the lowered program is therefore kept
beside it, under a hash of everything that it depends on.
"""

import contextlib
import functools
import hashlib
import os
import pathlib
import tempfile
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.export
import optax


@functools.cache
def compiler_options() -> dict[str, Any]:
    """Options for an outermost `jit` of the search.

    It is hundreds of small kernels, and XLA's older code generator compiles them in half the time.
    Where XLA no longer has that, the default serves.
    """
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0, compiler_options=options)()
    except jax.errors.JaxRuntimeError:
        return {}
    return options


_loaded: dict[str, Callable[..., Any]] = {}


def stored(function: Callable[[Any], Any], name: str, argument: Any) -> Any | None:
    """`function(argument)` through the cache, or None if there is no cache on this disk.

    Args:
        function: From a pytree of arrays to a dict of them. It may run only this package's code.
        name: Tells `function` from every other.
        argument: Concrete.
    """
    if (folder := _folder()) is None:
        return None
    leaves, structure = jax.tree.flatten(argument)
    facts = name, structure, [(x.shape, x.dtype) for x in leaves], jax.default_backend(), _source()
    key = hashlib.sha256(repr(facts).encode()).hexdigest()
    if key not in _loaded:
        path = pathlib.Path(folder, f"pisjax-{key}.program")
        program = _read(path)
        if program is None:
            flat = jax.jit(lambda *leaves: function(jax.tree.unflatten(structure, leaves)))
            data = bytes(jax.export.export(flat)(*leaves).serialize())
            _write(path, data)
            program = data  # as a later process will see it, so that the two compile the same
        call = jax.export.deserialize(bytearray(program)).call
        _loaded[key] = jax.jit(call, compiler_options=compiler_options())
    return _loaded[key](*leaves)


def _folder() -> str | None:
    folder = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    return folder if folder and os.path.isdir(folder) else None


@functools.cache
def _source() -> str:
    """A hash of this package's code, and of the versions of those that it is traced through."""
    digest = hashlib.sha256(repr([m.__version__ for m in (jax, eqx, optax)]).encode())
    for path in sorted(pathlib.Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _read(path: pathlib.Path) -> bytes | None:
    """The program in `path`, unless it is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    return content[32:] if hashlib.sha256(content[32:]).digest() == content[:32] else None


def _write(path: pathlib.Path, data: bytes) -> None:
    # A folder that cannot be written costs time, and nothing else.
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = pathlib.Path(scratch, path.name)
        draft.write_bytes(hashlib.sha256(data).digest() + data)
        draft.replace(path)
