"""What the command line sets up for itself: JAX's settings, and messages without tracebacks."""

import contextlib
import io
import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from typing import Any

import click
import jax
import platformdirs

from pisjax.checks import MissingExtraError
from pisjax.files import for_terminal


def configure_jax() -> None:
    """Turn on 64-bit floats, and keep compiled kernels on disk so that a second run is quick."""
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_compilation_cache_dir", _cache_folder())
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def _cache_folder() -> str | None:
    chosen = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if chosen is not None and (not chosen or "://" in chosen):
        return chosen or None
    folder = chosen or os.path.join(platformdirs.user_cache_dir("pisjax", appauthor=False), "jax")
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)  # it holds code that later runs will load
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        warn(
            f"cannot keep compiled code in {folder} ({error.strerror}), so every run compiles "
            "afresh. Set JAX_COMPILATION_CACHE_DIR to a folder that you can write to."
        )
        return None
    return folder


def _harmless(message: object) -> str:
    return "\n".join(map(for_terminal, str(message).split("\n")))


def warn(message: object) -> None:
    """Print a warning on standard error."""
    click.echo(f"Warning: {_harmless(message)}", err=True)


def complain(message: object) -> None:
    """Print an error on standard error, and carry on."""
    click.echo(f"Error: {_harmless(message)}", err=True)


@contextlib.contextmanager
def plain_messages() -> Iterator[None]:
    """Show warnings as plain lines, once each, and a user's mistake as one line with status 1."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            warn(message)

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot spell
    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            yield
        except BrokenPipeError:
            raise  # click ends quietly when the reader of a pipe has seen enough
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(_harmless(f"{place}{error.strerror or error}")) from error
        except (ValueError, MissingExtraError) as error:
            raise click.ClickException(_harmless(error)) from error
        except MemoryError as error:
            raise click.ClickException("out of memory. Split the job into smaller ones") from error
