"""`pisjax optimize --report`."""

import collections
import html.parser
import json
import pathlib
import re

import pytest

from pisjax import InputError
from pisjax.reporting import page
from tests.processes import ROOT

EXAMPLES = ROOT / "examples"
PLAN = "--cost-a 1.3 --cost-b 1 --max-loss 0.1% --method smooth-ph --report plan.html --format json"


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = collections.Counter(), [], ""
        self.feed(pathlib.Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags[tag] += 1
        self.attributes += attributes

    def handle_data(self, data):
        self.text += data

    def check_self_contained(self):
        assert not {"script", "link", "img", "iframe", "object"} & set(self.tags)
        ids = [value for name, value in self.attributes if name == "id"]
        assert len(ids) == len(set(ids))
        for name, value in self.attributes:
            assert "://" not in value and not name.startswith("on")
            targets = [value] if name.endswith("href") else re.findall(r"url\((.*?)\)", value)
            for target in targets:
                assert target[1:] in ids


@pytest.mark.slow
def test_from_the_example_records_to_a_report(pisjax):
    fit = f"fit '{EXAMPLES / 'records.csv'}' --type-a O- --type-b A- --shelf-life 42"
    assert pisjax(f"{fit} --method smooth-ph --output rates.csv").exit_code == 0
    result = pisjax(f"optimize rates.csv {PLAN}")
    assert result.exit_code == 0
    (row,), report = json.loads(result.stdout), Page("plan.html")
    report.check_self_contained()
    assert report.tags["svg"] == 5
    for words in (
        f"units a week, or {row['supply_a']:.4f} a day",
        f"Shelf O- holds {row['stock_a']:.1f} units",
        "comes from an approximation",
        "chosen target",
        "Demand for O- +1%",
        "Age of the oldest unit, in days",
        "where O- stands in when A- runs out",
        "the plan takes it as exact",
        "Replayed through",
        "Poisson streams",
    ):
        assert words in report.text


@pytest.mark.slow
def test_a_table_with_hostile_text_and_rows_that_fail(pisjax, monkeypatch):
    monkeypatch.setattr(page, "MOST_IN_FULL", 2)
    name = "<script>alert('$x$')</script> & Zoë"
    pathlib.Path("sites.csv").write_text(
        "<b>site,demand_a,demand_b,max_supply_a,fit_warnings\n"
        f"{name},6,0,,Demand for A comes in <i>bursts.\nshort,6,4,1,\nbad,x,4,,\nlast,6,4,,\n",
        encoding="utf-8",
    )
    result, report = pisjax(f"optimize sites.csv --shelf-life 42 {PLAN}"), Page("plan.html")
    assert result.exit_code == 1 and "first 2 of 3" in result.stderr
    report.check_self_contained()
    assert report.tags["section"] == 2 and not report.tags["b"] and not report.tags["i"]
    assert report.tags["svg"] == 3 + 1  # no B at the first site, and only a curve for the second
    for words in (
        name,
        "do not suit the model. Demand for A comes in <i>bursts.",
        "supplies no B",
        "Not a plan to use. No supply meets the target for the share of demand lost and the bound",
        "could not be read",
        "No usable plan was found for 1 of the 3",
        "first 2 of 3",
    ):
        assert words in report.text


@pytest.mark.parametrize(
    "flags, message",
    [
        ("--report plan.pdf", "ends in .html"),
        ("--report absent/plan.html", "folder does not exist"),
        ("--report plan.html --output plan.html", "the same file"),
    ],
)
def test_a_bad_report_is_refused_first(pisjax, flags, message):
    result = pisjax(f"optimize absent.csv {flags}")
    assert result.exit_code != 0 and message in result.stderr


@pytest.mark.slow
def test_a_failure_leaves_the_old_report(pisjax, monkeypatch):
    def fail(*_, **__):
        raise InputError("no curve")

    monkeypatch.setattr("matplotlib.axes.Axes.set_ylabel", fail)
    pathlib.Path("plan.html").write_text("old")
    result = pisjax(f"optimize --demand-a 6 --demand-b 4 --shelf-life 42 {PLAN}")
    assert "no curve" in result.stderr and pathlib.Path("plan.html").read_text() == "old"


@pytest.mark.slow
def test_python_gives_the_commands_page(pisjax):
    import pisjax as pj

    fit = pj.fit(EXAMPLES / "records.csv", type_a="O-", type_b="A-", shelf_life=42)
    # The command has defaults for named types, which `optimize` has not, so both are given all.
    costs = pj.Costs(supply_a=1.3, supply_b=1)
    targets = pj.Targets(loss=1e-3, loss_a=2e-3, loss_b=2e-3, substitution=0.05)
    text = pj.report(pj.optimize(fit.system, costs, targets, tolerance=1e-4), fit=fit)
    pisjax(f"fit '{EXAMPLES / 'records.csv'}' --type-a O- --type-b A- --shelf-life 42 -o rates.csv")
    limits = "--max-loss 0.1% --max-loss-a 0.2% --max-loss-b 0.2% --max-substitution 5%"
    pisjax(f"optimize rates.csv --cost-a 1.3 --cost-b 1 {limits} --report plan.html")
    assert text == pathlib.Path("plan.html").read_text(encoding="utf-8")
    assert "5.896<" in text and "5.8958" not in text


@pytest.mark.slow
def test_a_supply_of_three_decimals_and_the_step_of_a_life_that_is_the_unit_of_time(pisjax):
    pathlib.Path("rates.csv").write_text(
        "supply_a,demand_a,supply_b,demand_b,fit_start,fit_end,fit_loss,fit_loss_low,fit_loss_high,"
        "fit_outdating\n6.125,6,4.375,4,2025-01-01,2025-01-08,0.1,0.05,0.2,0.1\n"
    )
    pisjax(f"optimize rates.csv {PLAN}")
    text, step = Page("plan.html").text, "Shelf life +0.01 shelf lives"
    assert "the supply was 6.125 of A and 4.375 of B" in text and step in text
    assert step in pisjax("sensitivities rates.csv --max-loss 0.1% --method smooth-ph").stdout
