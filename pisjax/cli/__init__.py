"""The command line: a file a command, which reads arguments, calls the library and prints.

To add a command, define `command` in `pisjax/cli/NAME.py` and list it in `COMMANDS`. It can draw on
`flags` (groups of flags), `inputs` (scenarios as flags or in a file) and `output` (table, JSON or
CSV, and a result's notices). It must import what needs JAX inside its function, so that its help
comes at once.
"""

import importlib

import click

from pisjax._support.version import version

# The summaries are here so that `pisjax --help` imports no command.
COMMANDS = {
    "restock": "From your records to a rule that says what to order each morning.",
    "order": "This morning's order, from a saved rule and your count of the shelves.",
    "plan": "From your records to the cheapest supply that would have held on them.",
    "read": "Show how your records are read, before you rely on them.",
    "solve": "Work out the stock, loss and outdating that given rates lead to.",
    "optimize": "Find the cheapest supply rates that meet your targets.",
    "tradeoff": "Show what a tighter loss target costs.",
    "sensitivities": "Show what a small change in each rate does to the best plan.",
    "sweep": "Solve a whole grid of scenarios, or plan for each.",
    "simulate": "Check an answer by simulating the shelves event by event.",
    "fit": "Estimate the rates from records, and test the model against them.",
}


class _Commands(click.Group):
    """Imports a command when it is called."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return importlib.import_module(f"pisjax.cli.{cmd_name}").command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(
    "pisjax",
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Run 'pisjax COMMAND --help' for a command's options and examples.",
)
@click.version_option(version(), message="pisjax %(version)s")
def main() -> None:
    """Plan perishable stocks that stand in for each other: A for B, or any number of types.

    In a blood bank, A is the type that anyone can receive, such as O negative. Results go to
    standard output, progress and warnings to standard error.
    """
