"""How a command prints the notices of its results."""

import warnings

from pisjax import ModelWarning
from pisjax._support.messages import named
from pisjax._support.notices import note, raise_warnings, warning
from pisjax.cli import messages
from pisjax.cli.output import Output

NORTH, SOUTH = {"site": "North"}, {"site": "South"}
SHARED, OWN = note("life", "Lives are in days."), note("gap", "A week is left out.")
TREND = warning("trend", "Demand rises.", "Give " + named("start") + ".")


def test_notes_come_before_warnings_and_each_once_with_its_group(capsys):
    with messages.showing_warnings():
        raise_warnings([TREND.of_group(NORTH), TREND.of_group(SOUTH)])
        results = [(NORTH, [TREND, OWN, SHARED, OWN]), (SOUTH, [SHARED, TREND])]
        Output("json").print_notices(results)
    assert capsys.readouterr().err.splitlines() == [
        "Note: Lives are in days.",
        "Note: North: A week is left out.",
        "Warning: North: Demand rises. Give --start.",
        "Warning: South: Demand rises. Give --start.",
    ]


def test_a_warning_that_is_given_as_an_error_is_not_repeated(capsys):
    with messages.showing_warnings():
        warnings.warn("Not planned.", ModelWarning, stacklevel=1)
        Output().fail("Not planned.")
    assert capsys.readouterr().err == "Error: Not planned.\n"
