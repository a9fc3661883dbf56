"""What a command sets up once its flags are read, and the words and exit status of each failure."""

import contextlib
import io
import sys
from collections.abc import Iterator
from typing import Any

import click

from pisjax._support.errors import InputError, MissingExtraError
from pisjax._support.startup import for_a_command
from pisjax.cli.messages import complain, describe, harmless, showing_warnings

TRACEBACK = "PISJAX_TRACEBACK"

_BUG_STATUS = 70  # EX_SOFTWARE


class Command(click.Command):
    """A command that imports JAX only after its flags are read, and that ends in plain words."""

    def __init__(self, name: str | None, *, needs_jax: bool = True, **keywords: Any) -> None:
        super().__init__(name, **keywords)
        self._needs_jax = needs_jax
        self.params += [
            click.Option(
                ["--cores"],
                type=click.IntRange(1),
                metavar="N",
                help="The most cores to compute on.  [default: all]",
            ),
            click.Option(
                ["--traceback"],
                is_flag=True,
                envvar=TRACEBACK,
                help="If pisjax itself fails, show where.",
            ),
        ]

    def invoke(self, ctx: click.Context) -> None:
        cores, traceback = ctx.params.pop("cores"), ctx.params.pop("traceback")
        # Making plan after plan repays a longer compilation.
        makes_many_plans = (
            self.name == "plan" or ctx.params.get("report") or ctx.params.get("network")
        )
        with contextlib.ExitStack() as stack:
            stack.enter_context(_plain_messages(traceback))
            if self._needs_jax:
                stack.enter_context(for_a_command(cores, traceback, is_short=not makes_many_plans))
            super().invoke(ctx)


@contextlib.contextmanager
def _plain_messages(traceback: bool) -> Iterator[None]:
    """Show warnings as plain lines, once each, and a user's mistake as one line with status 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot spell
    with showing_warnings():
        try:
            yield
        except (BrokenPipeError, click.ClickException, click.exceptions.Exit, click.Abort):
            raise  # click ends quietly when the reader of a pipe has seen enough
        except OSError as error:
            raise click.ClickException(describe(error)) from error
        except (InputError, MissingExtraError) as error:
            raise click.ClickException(harmless(error)) from error
        except MemoryError as error:
            raise click.ClickException("out of memory. Split the job into smaller ones") from error
        except Exception as error:
            if traceback:
                raise
            complain(
                f"this is a bug in pisjax, not a fault in your input ({type(error).__name__}: "
                f"{error}). To see where it happened, and to report it, add --traceback."
            )
            raise click.exceptions.Exit(_BUG_STATUS) from error
