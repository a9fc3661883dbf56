"""Columns and rows that look like something else. A rate is right or the file is refused."""

import csv
import json
import re
import shlex

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import pisjax as pj
from pisjax.model.fields import RATES
from tests import synthetic

pytestmark = pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")

DAYS, GROUPS = 28, np.array(["O-", "A-", "O+"])
DATES = synthetic.START + np.arange(DAYS).astype("timedelta64[D]")
TYPES = {"type_a": "O-", "type_b": "A-"}
ASKED = {"event": "requested"}


def long(demand):
    return {"Date": np.repeat(DATES, 3), "Blood group": np.tile(GROUPS, DAYS)}, demand.T.ravel()


def by_unit(demand):
    columns, units = long(demand)
    return {name: np.repeat(column, units) for name, column in columns.items()}


def wide(pattern):
    return lambda demand: {"Date": DATES} | dict(zip(map(pattern.format, GROUPS), demand))  # noqa: B905


def with_units(heading, **more):
    def table(demand):
        columns, units = long(demand)
        return columns | {heading: units} | {k: [x] * len(units) for k, x in more.items()}

    return table


LAYOUTS = {
    "long": (with_units("Units requested"), TYPES),
    "long, issues": (with_units("Units issued"), TYPES),
    "long with an event": (with_units("Quantity", Event="requested"), TYPES),
    "long with no event": (with_units("Units"), TYPES | ASKED),
    "long, in other words": (with_units("Menge"), TYPES | ASKED),
    "log": (by_unit, TYPES | ASKED),
    "wide": (wide("{}"), TYPES | ASKED),
    "wide, one type": (wide("{}"), {"type_a": "O-"} | ASKED),
    "wide with the event first": (wide("Demand {}"), TYPES),
    "wide with the event last": (wide("{} requested"), TYPES),
    "one product": (lambda demand: {"Date": DATES, "Demand": demand[0]}, {}),
}

IDENTIFIERS = [
    *("ID", "Transaction", "Request", "Request ID", "Request no", "Request #", "Order number"),
    *("Donation ID", "Delivery no.", "Issue number", "Unit No", "Patient", "No", "Event"),
]
LABELS = ["Ward", "Bed", "Age", "Hospital code", "Priority", "Age in days", "Units in stock", "X"]
TEXTS = ["Diagnosis", "Remarks", "Requested by", "Kind", "Issued to", "Delivery note"]
PHRASES = ["Total hip replacement", "ALL", "Anaemia", "Subtotal gastrectomy", "all in", "O-"]
TOTALS = ["Total", "Total demand", "Demand", "All groups", "Sum"]
RUNNING = ["Cumulative demand", "Running total", "Units to date", "Demand YTD"]
SECOND_GROUPS = ["Unit group", "Donor blood type", "Group", "Type issued"]


def decoy(heading, columns, demand, random):
    rows = len(columns["Date"])
    day_totals = demand.sum(0)[(columns["Date"] - DATES[0]).astype(int)]
    if heading in IDENTIFIERS:
        first = random.choice([1, 1001, 700_001])
        return first + (np.arange(rows) if random.random() < 0.5 else random.permutation(rows))
    if heading in LABELS:
        return random.integers(1, random.choice([4, 30, 90]), rows)
    if heading in TEXTS:
        return random.choice(random.choice(PHRASES, random.integers(2, 6), replace=False), rows)
    if heading in TOTALS:
        return day_totals
    return np.cumsum(day_totals) if heading in RUNNING else random.choice(GROUPS, rows)


def demands(fit):
    return [fit.demand_a.value, fit.demand_b.value]


def expected(demand, options):
    return pytest.approx([demand[0].mean(), demand[1].mean() * ("type_b" in options)])


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.sampled_from(list(LAYOUTS)),
    st.lists(
        st.sampled_from(IDENTIFIERS + LABELS + TEXTS + TOTALS + RUNNING + SECOND_GROUPS),
        min_size=1,
        max_size=3,
        unique=True,
    ),
    st.integers(0, 1000),
)
def test_decoy_columns_never_give_a_wrong_rate(layout, headings, seed):
    random, (table, options) = np.random.default_rng(seed), LAYOUTS[layout]
    demand = 1 + random.poisson([[3], [1], [2]], (3, DAYS))
    columns = table(demand)
    columns = {name: decoy(name, columns, demand, random) for name in headings} | columns
    shuffled = {name: columns[name] for name in random.permutation(list(columns)).tolist()}
    try:
        fit = pj.fit(shuffled, **options)
    except pj.FileError as error:
        names = [*headings, "Menge", *(GROUPS if "Group" in headings else ())]
        assert any(f"'{name}'" in str(error) for name in names)
    else:
        assert demands(fit) == expected(demand, options) and fit.supply_a is None


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if "other words" not in name])
def test_ordinary_columns_beside_the_counts_need_no_flag(layout):
    random, (table, options) = np.random.default_rng(0), LAYOUTS[layout]
    demand = 1 + random.poisson([[3], [1], [2]], (3, DAYS))
    columns = table(demand)
    for heading in ("Transaction", "Request ID", "Ward", "Age", "Diagnosis", "Requested by"):
        columns = {heading: decoy(heading, columns, demand, random)} | columns
    assert demands(pj.fit(columns, **options)) == expected(demand, options)


X = np.resize([7, 10, 9, 12, 8, 11, 6], DAYS)  # 9 a day
Y = np.resize([6, 1, 6, 3, 4, 1, 7], DAYS)  # 4 a day
ONE, TWO = [None, 9, 0, 0], [None, 9, None, 4]


@pytest.mark.parametrize(
    "columns, options, rates",
    [
        ({"Demand O": X, "Demand A": Y, "Demand B": 2 * Y}, {"type_a": "O", "type_b": "A"}, TWO),
        ({"Demand A": Y, "Demand B": X}, {"type_a": "B", "type_b": "A"}, TWO),
        ({"Demand A-": X, "Demand A+": 2 * X, "Demand B-": Y}, {"type_a": "A-"}, ONE),
        ({"O Rh neg issued": X, "O Rh(D) pos issued": Y}, {"type_a": "O-"}, ONE),
        ({"O- out": X, "A- out": Y}, TYPES | {"requested": "out"}, TWO),
        ({"Requested": X, "Units in stock": Y}, {}, ONE),
        ({"Units in": Y, "Used": X}, {}, [4, 9, 0, 0]),
        ({"Requested": 2 * X, "Issued": X}, {"requested": "issued"}, ONE),
        ({"Request ID": 100 * Y, "Issued": X}, {}, ONE),
        ({"Supply": Y, "Blood demand": X}, {}, [4, 9, 0, 0]),
        ({"Total demand": X}, {"type_a": "PLT"}, ONE),
        ({"Product": ["RBC"] * DAYS, "O-": X, "A-": Y}, TYPES | ASKED, TWO),
        ({"Total demand": X + Y, "PLT": X, "FFP": Y}, {"type_a": "PLT"}, ONE),
        ({"Requested": X / 2}, {}, [None, 4.5, 0, 0]),
    ],
)
def test_headings_that_have_one_reading(columns, options, rates):
    row = pj.fit({"Date": DATES} | columns, **options).as_dict()
    assert [row[name] for name in RATES] == rates


def long_table(**columns):
    return {"Date": np.tile(DATES, 2)} | {
        heading.replace("_", " "): np.repeat(pair, DAYS) if np.ndim(pair) == 1 else np.ravel(pair)
        for heading, pair in columns.items()
    }


@pytest.mark.parametrize(
    "columns, flags, advice",
    [
        ({"Requests received": X}, "", "--requested"),
        ({"Demand, adult doses": X, "Note": Y}, "--event received", "--received"),
        ({"Units supplied": X}, "--event requested", "--requested"),
        ({"Issued": X, "Transfused": Y}, "", "--ignore-event"),
        ({"Issued": X - Y // 2, "Transfused": Y // 2}, "", "--requested"),
        ({"Units issued": X, "Requests": Y}, "", '--requested "Units'),
        ({"Average demand": X}, "", "--requested"),
        ({"Nurse's count": X, "Other": ["x"] * DAYS}, "--event requested", '--column quantity="'),
        ({"O-": X, "Demand": 9 * Y}, "--type-a O-", "--event requested"),
        (long_table(Type=["O-", "A-"], Event=["request"] * 2, n=[X, Y]), "--type-a O-", "--column"),
    ],
)
def test_the_flag_that_a_refusal_advises_works(pisjax, columns, flags, advice):
    columns = {"Date": DATES} | columns
    with open("own.csv", "w", newline="") as stream:
        csv.writer(stream).writerows([columns, *zip(*columns.values(), strict=True)])
    refusal = pisjax(f"fit own.csv {flags}")
    assert refusal.exit_code == 1
    text = " ".join(refusal.stderr.split())
    flag = re.match(r'\S+ (?:"[^"]*"|[^\s"])+', text[text.index(advice) :])[0].rstrip(".,")
    settled = pisjax([*shlex.split(f"fit own.csv {flags} {flag}"), "--format", "json"])
    row = json.loads(settled.stdout)
    assert (row["demand_a"] or row["supply_a"]) == 9


@pytest.mark.parametrize(
    "columns, options, message",
    [
        ({"Demand": np.cumsum(X)}, {}, "running total"),
        ({"Deliveries": Y, "Bags": X, "Issued": X}, {}, "either 'Deliveries' or 'Bags'"),
        ({"Demand forecast": Y, "Actual": X}, {}, "one of 'Demand forecast', 'Actual'"),
        ({"Units": np.cumsum(X)}, ASKED, "running total"),
        ({"Used": np.tile(X[:14].cumsum(), 2)}, {"requested": "used"}, "running total"),
        ({"N": X, "S": Y, "All": X + Y}, {"requested": ["N", "S", "All"]}, "'All' is the sum"),
        ({"O-": X, "o neg": Y}, {"type_a": "O-"} | ASKED, "have the same name"),
        ({"Demand": X + Y, "RBC O-": X, "PLT A-": Y}, {"type_a": "O-"}, "none for 'O-'"),
        ({"Demand A": X, "Demand B": Y, "Demand O": Y}, {}, "has the blood groups"),
        ({"Timestamp": DATES[::-1], "Requested": X}, {}, "'Date', 'Timestamp' could be the date"),
        (
            long_table(Patient_ABO=["O", "A"], Patient_Rh=["-", "-"], Unit_Rh=["-", "+"]),
            TYPES | ASKED,
            "'Patient Rh', 'Unit Rh' could be the rh",
        ),
        (long_table(Site=["N", "Total"], Used=[X, Y]), {}, "'Total' .* not the sum"),
    ],
)
def test_headings_that_have_two_readings(columns, options, message):
    with pytest.raises(pj.FileError, match=message):
        pj.fit({"Date": DATES} | columns, **options)


def test_a_second_group_is_a_doubt_even_if_it_first_differs_late():
    log = by_unit(np.full((3, DAYS), 3))
    log["Unit group"] = log["Blood group"].copy()
    assert demands(pj.fit(log, **TYPES, **ASKED)) == [3, 3]
    log["Unit group"][-1] = "O-"
    with pytest.raises(pj.FileError, match="'Blood group', 'Unit group' could be the type"):
        pj.fit(log, **TYPES, **ASKED)


def rows_with(heading, *rows):
    dates, labels, units = map(np.concatenate, zip(*rows, strict=True))
    return {"Date": dates, heading: labels, "Requested": units}


def daily(label, units):
    return DATES, np.resize(label, DAYS), units


REMARKS = [[f"patient {day}{n}" for day in range(DAYS)] for n in range(9)]


@pytest.mark.parametrize(
    "heading, rows",
    [
        ("Ward", [daily("ICU", X - 4), daily("ALL", Y)]),
        ("Hospital", [daily("Total Care", X - 4), daily("North", Y)]),
        ("Ward", [daily("ICU", X - 4), daily("Total hip", Y), daily("Total", X - 4 + Y)]),
        ("Ward", [daily("ICU", X - 4), daily("ER", Y), daily("Both", X - 4 + Y)]),
        ("Ward", [daily("ICU", X), (DATES[6::7], ["Week total"] * 4, [63] * 4)]),
        ("Site", [daily(*x) for x in [("N", X - 4), ("N total", X - 4), ("S", Y), ("S total", Y)]]),
        ("Remarks", [*(daily(x, np.ones(DAYS)) for x in REMARKS), daily("Day total", [9] * DAYS)]),
    ],
)
def test_a_row_is_a_total_if_it_is_the_sum_of_others(heading, rows):
    assert pj.fit(rows_with(heading, *rows)).demand_a.value == 9


def test_a_register_with_two_dates_of_issue_takes_the_advised_flag():
    bags = {"Date issued": DATES, "Date transfused": DATES, "Bag": [f"U{x}" for x in DATES]}
    with pytest.raises(pj.FileError, match='ignore_events="Date transfused"'):
        pj.fit(bags)
    assert pj.fit(bags, ignore_events="Date transfused").demand_a.value == 1


MONTHS = {"Month": ["2025-01", "2025-02", "2025-03"]}


@pytest.mark.parametrize(
    "columns, options",
    [
        (MONTHS | {"Units issued per day": [9] * 3}, {}),
        (MONTHS | {"Daily demand": [279, 252, 279]}, {"totals": "monthly"}),
        (MONTHS | {"Weekly demand": [63] * 3}, {}),
        (MONTHS | {"Units issued (thousands)": [0.279, 0.252, 0.279]}, {"decimal": "point"}),
    ],
)
def test_a_heading_that_gives_a_scale_is_heeded(columns, options):
    assert pj.fit(columns, **options).demand_a.value == pytest.approx(9)


def marked(text):
    return rows_with("Particulars", *(daily(x, np.ones(DAYS)) for x in REMARKS), daily(text, Y))


def bags(**more):
    dates = np.repeat(DATES, 10)
    last = {heading: np.resize([a] * 9 + [b], len(dates)) for heading, (a, b) in more.items()}
    return {"Date received": dates, "Date out": dates} | last


@pytest.mark.parametrize(
    "columns",
    [
        marked("Expired - discarded"),
        marked("Balance b/f"),
        bags(Remarks=("", "Expired")),
        bags(Discarded=("No", "Yes")),
    ],
)
def test_rows_that_are_plainly_no_demand_are_left_out(columns):
    fit = pj.fit(columns)
    assert fit.demand_a.value == 9 and (fit.supply_a is None or fit.supply_a.value == 10)


@pytest.mark.parametrize(
    "columns", [marked("Expired in the ward's fridge"), bags(Status=("Issued", "Sent to research"))]
)
def test_rows_that_may_be_no_demand_are_asked_about_with_the_flag_that_drops_them(columns):
    with pytest.raises(pj.FileError) as refusal:
        pj.fit(columns)
    fit = pj.fit(columns, ignore_events=re.search(r'ignore_events="(.*?)"', str(refusal.value))[1])
    assert fit.demand_a.value == 9 and (fit.supply_a is None or fit.supply_a.value == 10)


@pytest.mark.parametrize(
    "columns, options, message, remedy, units",
    [
        ({"Issued": X, "Ward returns": Y}, {}, "back on", {"ignore_columns": "Ward returns"}, 252),
        ({"Predicted demand": X}, {}, "a forecast", {"trust_counts": True}, 252),
        ({"Weekly demand": X}, {}, "covers more time", {"totals": "daily"}, 252),
        (
            {"Bag numbers": ["B1", "B2; B3"] * 14},
            ASKED,
            "several",
            {"ignore_columns": "Bag numbers"},
            28,
        ),
        ({"Units": [2, 2, 3, 3, 3, 1, 1] * 4}, ASKED, "as many", {"ignore_columns": "Units"}, 28),
        (
            long_table(Type=["O-", "O- irradiated"], Used=[X, Y]),
            {"type_a": "O-"},
            "another type",
            {"ignore_events": "O- irradiated"},
            252,
        ),
    ],
)
def test_counts_that_may_not_be_units_are_refused(columns, options, message, remedy, units):
    with pytest.raises(pj.FileError, match=message) as refusal:
        pj.fit({"Date": DATES} | columns, **options)
    assert next(iter(remedy)) in str(refusal.value)
    assert pj.fit({"Date": DATES} | columns, **options, **remedy).demand_a.value == units / DAYS


def test_rows_that_are_evenly_far_apart_are_totals():
    dates = synthetic.START + np.arange(0, 60, 10).astype("timedelta64[D]")
    assert pj.fit({"Date": dates, "Used": [90] * 6}).demand_a.value == 9
