"""The names in the morning workbook: of its sheets, and of the columns of the first."""

from pisjax._support.text import counted

SHEET, INSTRUCTIONS = "Morning", "How to use it"

DATE, WEEKDAY, TYPE = "Date", "Weekday", "Type"
BOOKED, REQUESTED = "Booked", "Requested yesterday"
EVENTS = ("Returned yesterday", "Discarded yesterday", "Emergency units yesterday")
ORDER, ARRIVAL, PLACED = "ORDER", "Comes on", "Really ordered, if different"
ON_ITS_WAY, LEVEL, MEAN, GOAL = "On its way", "Level", "Running mean, all types", "Goal"
FOR_BOOKINGS, SHORT = "For bookings", "Short of the goal"
CHECK = "Check"

TOTAL, SURPRISE, DRIFT = "Last day, all types", "Its surprise", "Its weekday's drift"
RISE, SCATTER, SHORTFALL, ADJUSTMENT = "Rise", "Scatter", "Shortfall", "Adjustment"
OF_THE_ADJUSTMENT = (TOTAL, SURPRISE, DRIFT, RISE, SCATTER, SHORTFALL, ADJUSTMENT)

NO_ORDER = "none"
"""What stands under `ORDER` on a day with no order."""

WITH_VALUES = (DATE, WEEKDAY, TYPE, ARRIVAL, LEVEL, ON_ITS_WAY, MEAN, RISE, SCATTER, SHORTFALL)
"""The columns in which pisjax itself writes values."""

WITH_FORMULAS = (ORDER, CHECK, GOAL, FOR_BOOKINGS, SHORT, *OF_THE_ADJUSTMENT)
"""Those in which it writes formulas. It leaves all others empty."""

FRACTIONS = (MEAN, FOR_BOOKINGS, *OF_THE_ADJUSTMENT)
"""Those that are shown with one decimal."""


def shelf_headings(weights: int) -> list[str]:
    """The headings of the count: one, or one for each weight."""
    if weights == 1:
        return ["On the shelf"]
    names = [f"On the shelf, {counted(days, 'day')} left" for days in range(1, weights)]
    return [*names, f"On the shelf, {weights} or more days left"]


def headings(weights: int) -> list[str]:
    """All the columns that a rule with so many weights by days left can have."""
    typed = [BOOKED, REQUESTED, *EVENTS, *shelf_headings(weights)]
    sum_ = [ON_ITS_WAY, LEVEL, MEAN, *OF_THE_ADJUSTMENT, FOR_BOOKINGS, GOAL, SHORT]
    return [DATE, WEEKDAY, TYPE, *typed, ORDER, CHECK, ARRIVAL, PLACED, *sum_]
