"""The commands' folder of compiled code, so that a second run is quick."""

import contextlib
import glob
import os
import pathlib
import re
import time
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import platformdirs

from pisjax.cli.messages import warn
from pisjax.files.drafts import PATTERN as DRAFTS, try_writing_in
from pisjax.runtime import programs

MAX_BYTES = 500_000_000

_ENTRIES = "*-cache"  # JAX's
_ON_A_GPU = ["xla_gpu_per_fusion_autotune_cache_dir/**/*", "xla_gpu_kernel_cache_file"]  # XLA's
_UNREADABLE = "Error reading persistent compilation cache entry for '(.*?)'"
_ABANDONED = 3600  # seconds after which a draft has no writer


@contextlib.contextmanager
def in_use() -> Iterator[None]:
    """Keep compiled code for as long as a command runs, unless JAX's own settings forbid it."""
    config: Any = jax.config
    chosen = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if chosen == "" or "://" in (chosen or "") or not config.jax_enable_compilation_cache:
        yield
        return
    own = platformdirs.user_cache_dir("pisjax", appauthor=False)
    folder = pathlib.Path(chosen or os.path.join(own, "jax"))
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # later runs load code from it
        try_writing_in(folder)
    except OSError as error:
        warn(
            f"cannot keep compiled code in {folder} ({error.strerror}), so every run compiles "
            "afresh. Set JAX_COMPILATION_CACHE_DIR to a folder that you can write to."
        )
        config.update("jax_compilation_cache_dir", None)
        yield
        return

    config.update("jax_compilation_cache_dir", str(folder))
    config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    programs.keep_in(folder)
    try:
        with _healing(folder):
            yield
    finally:
        programs.keep_in(None)
        # In a folder that the user chose, the rest may be another program's.
        prune(folder, [programs.PATTERN] if chosen else [programs.PATTERN, _ENTRIES, *_ON_A_GPU])


@contextlib.contextmanager
def _healing(folder: pathlib.Path) -> Iterator[None]:
    """JAX writes its entries in place, and never replaces one, so a kill can spoil it for good.

    All that JAX does about that is to warn. If the entry is gone by then, it is written anew.
    """
    show = warnings.showwarning

    def heal(message: Warning | str, *rest: Any, **more: Any) -> None:
        if found := re.match(_UNREADABLE, str(message)):
            for entry in folder.glob(f"{glob.escape(found[1])}-{_ENTRIES}"):
                with contextlib.suppress(OSError):
                    entry.unlink()
        else:
            show(message, *rest, **more)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _UNREADABLE)
        warnings.showwarning = heal
        yield


def prune(folder: pathlib.Path, patterns: list[str]) -> None:
    """Delete the files that were used least lately, until the rest fit in `MAX_BYTES`."""
    with contextlib.suppress(OSError):  # another command may be doing the same
        for draft in folder.glob(DRAFTS):
            if draft.stat().st_mtime < time.time() - _ABANDONED:
                draft.unlink()
        found = (path for pattern in patterns for path in folder.glob(pattern))
        files = {path: path.stat() for path in found if path.is_file()}
        total = 0
        for path in sorted(files, key=lambda p: -max(files[p].st_atime, files[p].st_mtime)):
            total += files[path].st_size
            if total > MAX_BYTES:
                path.unlink()
