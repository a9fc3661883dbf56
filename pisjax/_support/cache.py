"""The commands' folder of compiled code, so that a second run is quick.

JAX's persistent cache is keyed by the lowered program, so even a hit costs the seconds that it
takes to trace and lower. The commands therefore keep exported programs beside it, under a hash of
all that they depend on. The library never does: it writes no file unless it is asked to.
"""

import contextlib
import functools
import glob
import hashlib
import os
import pathlib
import re
import stat
import time
import warnings
from collections.abc import Callable, Hashable, Iterator
from importlib import metadata
from typing import Any, TextIO

import equinox as eqx
import jax
import jax.export
import jaxlib
import numpy as np
import platformdirs

from pisjax import _support
from pisjax._support.cores import on_accelerator
from pisjax._support.writing import DRAFTS, replace_bytes, try_writing_in

MAX_BYTES = 500_000_000
PROGRAMS = "pisjax-*.program"
SUBFOLDER = "pisjax-compiled"

_ENTRIES = "*-cache"  # JAX's
_ON_A_GPU = ["xla_gpu_per_fusion_autotune_cache_dir/**/*", "xla_gpu_kernel_cache_file"]  # XLA's
_UNREADABLE = "Error reading persistent compilation cache entry for '(.*?)'"
_ABANDONED = 3600  # seconds after which a draft has no writer
_DIGEST = 32  # bytes of the checksum that begins a program's file

_folder: pathlib.Path | None = None


@contextlib.contextmanager
def in_use() -> Iterator[None]:
    """Keep compiled code for as long as a command runs, unless JAX's own settings forbid it."""
    global _folder
    chosen = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    is_enabled = jax.config.values["jax_enable_compilation_cache"]
    if chosen == "" or "://" in (chosen or "") or not is_enabled:
        yield
        return
    folder = _own_folder(chosen)
    if obstacle := _prepare(folder):
        warnings.warn(
            f"cannot keep compiled code in {folder} ({obstacle}), so every run compiles afresh. "
            "Set JAX_COMPILATION_CACHE_DIR to a new folder that only you can write to.",
            stacklevel=1,
        )
        jax.config.update("jax_compilation_cache_dir", None)
        yield
        return

    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    _folder = folder
    try:
        with _deleting_damaged_entries(folder):
            yield
    finally:
        _folder = None
        prune(folder)


def _own_folder(chosen: str | None) -> pathlib.Path:
    """The folder that pisjax alone fills, and so may prune.

    A folder that the user chose may serve other programs too, and JAX's entries do not say whose
    they are. So pisjax keeps to a subfolder of it.
    """
    if chosen is None:
        return pathlib.Path(platformdirs.user_cache_dir("pisjax", appauthor=False), "jax")
    folder = pathlib.Path(chosen)
    return folder if folder.name == SUBFOLDER else folder / SUBFOLDER


def _prepare(folder: pathlib.Path) -> str | None:
    """Make the folder. Return why it cannot be used, if it cannot."""
    try:
        for missing in reversed([x for x in (folder, *folder.parents) if not x.exists()]):
            missing.mkdir(mode=0o700, exist_ok=True)
        try_writing_in(folder)
        return _exposure(folder)
    except OSError as error:
        return error.strerror


def _exposure(folder: pathlib.Path) -> str | None:
    """How another user could put code into the folder, which a later run would load and run."""
    if os.name != "posix":  # the modes say nothing of Windows' permissions
        return None
    status = folder.stat()
    if status.st_uid != os.geteuid():
        return "it belongs to another user"
    if status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return "other users can write to it"
    for parent in (*folder.absolute().parents, *folder.resolve().parents):
        mode = parent.stat().st_mode
        # With the sticky bit, as /tmp has, only its owner can replace an entry.
        if mode & stat.S_IWOTH and not mode & stat.S_ISVTX:
            return f"other users can write to {parent}"
    return None


def compile_with(lowered: jax.stages.Lowered, options: dict[str, Any]) -> jax.stages.Compiled:
    """A lowered program, compiled. XLA's options may be integers, which JAX's annotation omits."""
    return lowered.compile(options)


def compiled(
    function: Callable[..., Any],
    arrays: list[np.ndarray],
    key: Hashable,
    options: dict[str, int | bool],
) -> jax.stages.Compiled:
    """`function` compiled for these arrays, from its exported program if a command has kept one.

    The `repr` of `key` must tell apart all the programs of one version of the package.
    """

    def build(function: Callable[..., Any]) -> jax.stages.Compiled:
        return compile_with(jax.jit(function).lower(*arrays), options)

    def load(data: bytes) -> jax.stages.Compiled:
        exported = jax.export.deserialize(bytearray(data))
        return build(functools.wraps(function)(lambda *arrays: exported.call(*arrays)))

    path = _path(key)
    if path is None:
        return build(function)
    # Whatever is wrong with a kept program, it can be made again.
    with contextlib.suppress(Exception):
        content = path.read_bytes()
        if hashlib.sha256(content[_DIGEST:]).digest() == content[:_DIGEST]:
            ready = load(content[_DIGEST:])
            with contextlib.suppress(OSError):
                path.touch()  # the folder is pruned by age
            return ready
    platforms = None if on_accelerator() else ["cpu"]
    data = bytes(jax.export.export(jax.jit(function), platforms=platforms)(*arrays).serialize())
    if path == _path(key):  # tracing may have imported newer code
        with contextlib.suppress(OSError):
            replace_bytes(path, hashlib.sha256(data).digest() + data)
    return load(data)  # as a later process will see it, so that JAX's cache serves that too


@functools.cache
def _optax_version() -> str:
    """The version of Optax, found without importing it, which most commands need not do."""
    return metadata.version("optax")


def _path(key: Hashable) -> pathlib.Path | None:
    """Where a program is kept. None if none are, or if this process may be running older code."""
    if _folder is None:
        return None
    device = jax.default_device.value or jax.default_backend()
    versions = [module.__version__ for module in (jax, jaxlib, eqx, np)] + [_optax_version()]
    digest = hashlib.sha256(repr((key, device, versions)).encode())
    try:
        for source in sorted(pathlib.Path(__file__).parents[1].rglob("*.py")):
            digest.update(source.read_bytes())
            status = source.stat()
            if max(status.st_mtime, status.st_ctime) > _support.IMPORTED_AT:
                return None
    except OSError:
        return None
    return _folder / PROGRAMS.replace("*", digest.hexdigest())


@contextlib.contextmanager
def _deleting_damaged_entries(folder: pathlib.Path) -> Iterator[None]:
    """Delete each entry that JAX warns it cannot read, so that JAX writes it anew.

    JAX writes its entries in place, and never replaces one, so a kill can spoil it for good.
    """
    show = warnings.showwarning

    def delete_or_show(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        # JAX names the entry nowhere but in the warning's text.
        if found := re.match(_UNREADABLE, str(message)):
            for entry in folder.glob(f"{glob.escape(found[1])}-{_ENTRIES}"):
                with contextlib.suppress(OSError):
                    entry.unlink()
        else:
            show(message, category, filename, lineno, file, line)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _UNREADABLE)
        warnings.showwarning = delete_or_show
        yield


def prune(folder: pathlib.Path) -> None:
    """Delete the compiled code that was used least lately, until the rest fit in `MAX_BYTES`."""
    with contextlib.suppress(OSError):  # another command may be doing the same
        for draft in folder.glob(DRAFTS):
            if draft.stat().st_mtime < time.time() - _ABANDONED:
                draft.unlink()
        patterns = [PROGRAMS, _ENTRIES, *_ON_A_GPU]
        found = (path for pattern in patterns for path in folder.glob(pattern))
        files = {path: path.stat() for path in found if path.is_file()}
        total = 0
        for path in sorted(files, key=lambda p: -max(files[p].st_atime, files[p].st_mtime)):
            total += files[path].st_size
            if total > MAX_BYTES:
                path.unlink()
