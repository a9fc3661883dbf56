"""The names in the morning workbook: of its sheets, and of the columns of the first."""

from pisjax._support.text import counted

SHEET, INSTRUCTIONS = "Morning", "How to use it"

DATE, WEEKDAY, TYPE = "Date", "Weekday", "Type"
REQUESTED = "Requested yesterday"
EVENTS = ("Returned yesterday", "Discarded yesterday", "Emergency units yesterday")
ORDER, ARRIVAL, PLACED = "ORDER", "Comes on", "Really ordered, if different"
ON_ITS_WAY, LEVEL, MEAN, GOAL = "On its way", "Level", "Running mean, all types", "Goal"
CHECK = "Check"

NO_ORDER = "none"
"""What stands under `ORDER` on a day with no order."""

WITH_VALUES = (DATE, WEEKDAY, TYPE, ARRIVAL, LEVEL, ON_ITS_WAY, MEAN)
"""The columns in which pisjax itself writes values. The others get formulas, or nothing."""


def shelf_headings(weights: int) -> list[str]:
    """The headings of the count: one, or one for each weight."""
    if weights == 1:
        return ["On the shelf"]
    names = [f"On the shelf, {counted(days, 'day')} left" for days in range(1, weights)]
    return [*names, f"On the shelf, {weights} or more days left"]


def headings(weights: int) -> list[str]:
    """All the columns, for a rule with so many weights by days left."""
    typed = [REQUESTED, *EVENTS, *shelf_headings(weights)]
    sum_ = [ON_ITS_WAY, LEVEL, MEAN, GOAL]
    return [DATE, WEEKDAY, TYPE, *typed, ORDER, CHECK, ARRIVAL, PLACED, *sum_]
