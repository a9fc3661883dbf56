"""`pisjax read`."""

import click

from pisjax.cli.base import Command
from pisjax.cli.output import Output, output_options
from pisjax.cli.records import RecordFiles, print_reading_notes, record_options


@click.command("read", cls=Command, needs_jax=False)
@record_options
@output_options
def command(files: RecordFiles, output: Output) -> None:
    """Show how RECORDS are read: the period, the totals, and what became of each column and row.

    It takes the reading flags of the other commands. With no types named, it shows all of them.
    With -o counts.csv it also writes the daily counts, which every command takes as records.

    \b
    Examples:
      pisjax read examples/records.csv
      pisjax read export.xlsx --where component=Platelets -o counts.csv
    """
    from pisjax.records.groups import read_groups
    from pisjax.records.options import RecordOptions
    from pisjax.reporting.records import daily_rows, reading_tables

    files.check(output)
    unused = "shelf_life", "shelf_life_b", "single_units"
    options = RecordOptions(**{k: x for k, x in files.keywords.items() if k not in unused})
    if not (options.type_a or options.type_b or options.substitutes):
        options.substitutes = "none"
    each = read_groups(files.paths, options, allows_circles=True)
    print_reading_notes(each)
    view = [block for data in each for block in reading_tables(data)]
    output.write([row for data in each for row in daily_rows(data)], view, as_list=True)
    if output.path and output.format != "table":
        output = Output()  # the file has the counts, so the terminal gets the tables
        output.write([], view, as_list=True)
    output.print_notices((data.group, data.notices) for data in each)
