"""The backtest and the plans that it tightens, against a replay in continuous time."""

import csv
import dataclasses
import itertools
import json
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

import pisjax as pj
from pisjax.planning.backtesting.demand import quantiles
from pisjax.planning.backtesting.demand_process import History
from pisjax.planning.backtesting.doubts import open_findings
from tests import synthetic
from tests.marks import full, slow, study
from tests.planning.backtesting import independent
from tests.processes import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::pisjax.ModelWarning")

EXAMPLES = ROOT / "examples"
COSTS = pj.Costs(supply_a=1.3, supply_b=1)


def history(seed, days, *means, **more):
    random = np.random.default_rng(seed)
    demands = [synthetic.requests(random, days, mean, **more) for mean in means]
    return demands, synthetic.counted(days, *demands)


def supplied(supply_a, supply_b=0, **more):
    return pj.System(supply_a=supply_a, supply_b=supply_b, demand_a=0, demand_b=0, **more)


def write(name, columns):
    with open(name, "w", newline="") as stream:
        csv.writer(stream).writerows(zip(*([k, *v] for k, v in columns.items()), strict=True))


@given(st.floats(1e-4, 3000), st.sampled_from([1, 1.01, 2.5, 30, 1000]))
def test_a_steps_supply_has_its_mean_and_variance(units, size):
    table = quantiles(units, size)
    assert table.mean() == pytest.approx(units, abs=1e-4, rel=1e-7) and table.min() >= 0
    if units / size > 0.01:
        assert table.var() == pytest.approx(units * (2 * size - 1), rel=0.03)


@pytest.mark.parametrize(
    "means, system",
    [
        slow([16], supplied(17.013, shelf_life=4)),
        slow([0.7], supplied(1, shelf_life=2.5)),
        full([300], supplied(310, shelf_life=3, delivery_size_a=20)),
        ([6, 4], supplied(7.513, 3.2117, shelf_life=5, shelf_life_b=9, delivery_size_b=3)),
        full([6, 4], supplied(5.813, 4.2117, shelf_life=20)),
    ],
)
def test_the_backtest_is_a_replay(means, system):
    demands, columns = history(1, 364, *means)
    test = pj.backtest(pj.fit(synthetic.logged(*demands)), system)
    count = int(3000 * float(system.shelf_life) / sum(means)) + 60
    for found, even in ((test.even, True), (test.mean, False)):
        replayed = independent.replay(demands, 364, system, count // (5 if even else 1), even=even)
        for name, value in replayed.items():
            noise = 0 if even else 4 * getattr(test.stderr, name)
            assert abs(getattr(found, name) - value) <= 0.03 * value + noise + 2e-5, (name, even)
    # One run's variance between the guesses is itself a rough estimate, so a few are pooled.
    guessed = [pj.backtest(pj.fit(columns), system, seed=seed) for seed in range(3)]
    loss, variance = np.mean([(x.mean.loss, x.stderr.loss**2) for x in guessed], axis=0)
    assert abs(loss - test.mean.loss) < 3 * (variance**0.5 + test.stderr.loss)
    assert test.low.loss < test.mean.loss < test.high.loss < 1.1 * test.mean.loss
    assert test.lost.sum() == pytest.approx(len(test.days) * test.mean.lost)
    assert test.stock.mean(axis=(0, 2))[0] == pytest.approx(test.mean.stock_a, rel=0.1)


@pytest.mark.slow
def test_on_long_poisson_records_the_backtest_is_the_model():
    records = synthetic.log(np.random.default_rng(0), 4000)
    system = pj.fit(records, shelf_life=2, method=pj.PA()).system.replace(delivery_size_a=2)
    found, exact = pj.backtest(pj.fit(records), system).mean, pj.solve(system)
    for name, value in exact.as_dict().items():
        assert getattr(found, name) == pytest.approx(float(value), rel=0.05), name


def test_times_of_day_are_kept():
    """Ten units at 23:00 find an order of that morning expired. At 01:00 they would not."""
    days = synthetic.START + np.repeat(np.arange(60), 2).astype("timedelta64[D]")
    for hour, loss in ((23, 1), (1, 0)):
        minutes = np.resize([60 * hour + 1, 60 * hour + 2], 120).astype("timedelta64[m]")
        fit = pj.fit({"timestamp": days + minutes, "units": [5] * 120}, event="requested")
        assert pj.backtest(fit, supplied(10, shelf_life=0.5)).even.loss == loss


def test_a_seed_gives_its_own_draws():
    fit, system = pj.fit(history(1, 100, 16)[1]), supplied(16, shelf_life=4)
    first, again, other = (pj.backtest(fit, system, seed=n).mean.loss for n in (1, 1, 2))
    assert first == again != other


def test_records_without_demand_or_days_are_refused():
    counts = {"date": ["2025-01-01", "2025-02-01", "2025-03-01"], "received": [310, 280, 310]}
    with pytest.raises(pj.InputError, match="records that have demand"):
        pj.backtest(pj.fit(counts), supplied(10, shelf_life=4))
    with pytest.raises(pj.InputError, match="totals over 30 days are too coarse"):
        pj.backtest(pj.fit(counts | {"requested": [1, 2, 3]}), supplied(10, shelf_life=4))


CASES = list(itertools.product([(16,), (9, 6)], [4, 42], [1e-2, 1e-3]))


@pytest.mark.slow
@pytest.mark.parametrize("seed", study([0, 3, 5, 6], range(20)))
def test_a_plan_holds_in_an_independent_replay_and_is_not_far_too_safe(seed):
    (means, life, target), days = CASES[seed % 8], (365, 1095, 730)[seed // 8]
    demands, columns = history(seed, days, *means)
    found = pj.plan(columns, COSTS, pj.Targets(loss=target), shelf_life=life, as_recorded=True)
    count = (250_000 if life == 4 else 800_000) * (1 if target > 1e-3 else 2) // days
    loss = independent.replay(demands, days, found.plan.system, count, anew=True)["loss"]
    least = 0.5 * target if found.is_tightened else 0
    assert found.holds and least <= loss <= 1.2 * target
    assert found.plan.targets.loss <= target and found.plan.cost >= found.model_plan.cost


@pytest.mark.slow
def test_a_large_bank_needs_more_supply_than_any_target_of_the_model_can_ask_for():
    demands, columns = history(3, 730, 1500, size=1, swing=0.1)
    found = pj.plan(
        columns, COSTS, pj.Targets(loss=1e-3), shelf_life=5, single_units=True, as_recorded=True
    )
    loss = independent.replay(demands, 730, found.plan.system, 10, anew=True)["loss"]
    assert found.holds and 5e-4 <= loss <= 1.2e-3
    row = found.as_row()
    assert row["max_loss"] == 1e-3 and "min_supply_a" not in row


@pytest.mark.slow
@pytest.mark.full
def test_several_targets_a_confidence_and_sized_deliveries():
    demands, columns = history(5, 730, 9, 6)
    targets = pj.Targets(loss_a=5e-3, loss_b=2e-3, outdating=0.3)
    plain, hedged = (
        pj.plan(columns, COSTS, targets, shelf_life=5, delivery_size_a=3, confidence=confidence)
        for confidence in (None, 0.99)
    )
    assert hedged.model_plan.cost > plain.model_plan.cost
    for found in (plain, hedged):
        assert found.holds and found.plan.system.delivery_size_a == 3
        replayed = independent.replay(demands, 730, found.plan.system, 300)
        assert all(replayed[name] <= 1.2 * x for name, x in targets.as_dict().items())


PLATELETS = f"plan {EXAMPLES / 'platelets.csv'} --shelf-life 4 --start 2025-01-01"


@pytest.mark.slow
def test_the_command_is_the_library(pisjax):
    result = pisjax(f"{PLATELETS} --max-loss 1% --format json")
    found = pj.plan(
        EXAMPLES / "platelets.csv",
        pj.Costs(supply_a=1, supply_b=1),
        pj.Targets(loss=0.01),
        shelf_life=4,
        start="2025-01-01",
    )
    row = json.loads(result.stdout)
    assert result.exit_code == 0 and row == found.as_row()
    assert row["backtest_loss"] < row["max_loss"] == 0.01 < row["model_backtest_loss"]
    assert row["tightened_max_loss"] < 0.01 and row["supply_a"] > row["model_supply_a"]
    assert set(found.plan.as_row()) <= set(row)
    text = " ".join(pisjax(f"{PLATELETS} --max-loss 1%").stdout.split())
    for words in ("The model alone plans", "It holds on the recorded", "a day more", "Even daily"):
        assert words in text


@pytest.mark.parametrize("limit", ["--max-supply-a 17.6", slow("--max-outdating 9%")])
def test_if_no_plan_holds_it_says_so(pisjax, limit):
    result = pisjax(f"{PLATELETS} --max-loss 1% {limit} --format json")
    row = json.loads(result.stdout)
    assert result.exit_code == 1 and "Error: No plan holds, so loosen" in result.stderr
    assert (row["holds"], row["converged"], row["status"]) == (False, False, "failed backtest")


def test_targets_that_conflict_in_the_model(pisjax):
    result = pisjax(f"{PLATELETS} --max-loss 0.1% --max-outdating 0.1%")
    assert result.exit_code == 1 and "No plan holds, even in the model" in result.stderr
    assert "NOT A PLAN TO USE" in result.stdout


def test_a_history_that_lost_nothing_loosens_nothing():
    even = {"date": synthetic.START + np.arange(100).astype("timedelta64[D]"), "demand": [16] * 100}
    fit = pj.fit(even, shelf_life=4)
    found = pj.plan(fit, COSTS, pj.Targets(loss=0.01), request_size_a=2)
    assert found.backtest.mean.loss < 1e-3 and not found.is_tightened
    assert found.plan.performance.loss == pytest.approx(0.01, rel=1e-6)


DATES = synthetic.START + np.arange(364).astype("timedelta64[D]")
STEADY = np.random.default_rng(0).poisson(16, 364)
RISING = np.random.default_rng(0).poisson(np.linspace(12, 20, 364))


@pytest.mark.parametrize(
    "dates, counts, flags, words",
    [
        (DATES[:21], STEADY[:21], "--shelf-life 4 --max-loss 1%", "too short to test a target"),
        (DATES, STEADY, "--shelf-life 4 --max-loss 0.01%", "too short to test the target for"),
        (DATES, STEADY, "--shelf-life 42 --max-loss 0.2% --as-recorded", "only to about 1.3%"),
        slow(
            DATES, RISING, "--shelf-life 4 --max-loss 1%", "A trend makes this history a poor guide"
        ),
        (DATES[::7], 7 * STEADY[::7], "--shelf-life 4 --max-loss 1%", "too coarse to test"),
        (DATES[::7], 7 * STEADY[::7], "--shelf-life 21 --max-loss 1%", "too coarse to show bursts"),
    ],
)
def test_it_says_when_the_history_proves_little(pisjax, dates, counts, flags, words):
    write("demand.csv", {"date": dates, "requested": counts})
    result = pisjax(f"plan demand.csv {flags} --request-size-a 1.01 --format json")
    row = json.loads(result.stdout)
    assert result.exit_code == 0 and words in result.stderr and words in row["backtest_warnings"]
    assert (row["backtest_loss"] is None) == (row["holds"] is None) == ("coarse to test" in words)


@pytest.mark.slow
def test_a_plan_a_site(pisjax):
    counts = np.append(STEADY[:100], 2 * STEADY[100:200])
    write(
        "d.csv", {"date": np.tile(DATES[:100], 2), "site": "x" * 100 + "y" * 100, "demand": counts}
    )
    line = "plan d.csv --by site --shelf-life 4 --max-loss 5% --request-size-a 2"
    x, y = csv.DictReader(pisjax(f"{line} --format csv").stdout.splitlines())
    assert (x["site"], y["site"], float(x["demand_a"])) == ("x", "y", counts[:100].mean())
    assert float(y["supply_a"]) > 1.5 * float(x["supply_a"]) and "Holds" in pisjax(line).stdout


@pytest.mark.parametrize(
    "flags, words",
    [
        ("--max-loss 1%", "needs a shelf life: pass --shelf-life"),
        ("--shelf-life 4", "nothing here asks for demand to be served"),
        ("--shelf-life 4 --max-loss 1% --delivery-size-a 0", "--delivery-size-a must be from 1"),
        ("--shelf-life 4 --max-loss 1% --received requested", "do not give demand_a.*--requested"),
        ("--shelf-life 4 --max-loss 1% --time-unit week", "plan counts in days"),
    ],
)
def test_a_mistake_gets_a_message(pisjax, flags, words):
    result = pisjax(f"plan {EXAMPLES / 'platelets.csv'} {flags}")
    assert result.exit_code and re.search(words, result.stderr) and not result.stdout


@pytest.mark.slow
def test_the_report_shows_the_demand_and_the_backtest(pisjax):
    assert pisjax(f"{PLATELETS} --max-loss 1% --report plan.html").exit_code == 0
    page = Path("plan.html").read_text(encoding="utf-8")
    for words in (
        "The recorded demand over time",
        "stock and shortages",
        "It holds on the recorded",
    ):
        assert words in page
    goals = pj.Costs(supply_a=1, supply_b=1), pj.Targets(loss=0.01)
    found = pj.plan(EXAMPLES / "platelets.csv", *goals, shelf_life=4, start="2025-01-01")
    assert pj.report(found) == page
    failed = dataclasses.replace(found, plan=found.model_plan, backtest=found.model_backtest)
    assert "Not a plan to use. No plan holds" in pj.report(failed)


def flat(text):
    return " ".join(text.split())


@pytest.mark.slow
def test_an_even_order_that_misses_says_so(pisjax):
    line = f"plan {EXAMPLES / 'platelets.csv'} --shelf-life 1 --start 2025-01-01 --max-loss 1%"
    result, row = pisjax(line), json.loads(pisjax(f"{line} --format json").stdout)
    assert row["holds"] and row["even_loss"] > 0.02
    assert f"{100 * row['even_loss']:.2f}% (misses)" in result.stdout
    assert "even daily order" in result.stderr and "even daily order" in row["backtest_warnings"]
    assert "even daily order it misses" in row["message"]
    assert row["misses"].split() == ["even_loss", "model_backtest_loss", "model_fresh_loss"]


@pytest.mark.slow
def test_weekly_totals_that_break_the_models_plan(pisjax):
    """In the busy half year, 21 units a day are wanted. With a life of 4 days, none are saved."""
    write("demand.csv", {"date": DATES[::7], "requested": [77] * 26 + [147] * 26})
    line = "plan demand.csv --shelf-life 4 --max-loss 1% --request-size-a 1.01 --format json"
    row = json.loads(pisjax(line).stdout)
    assert row["supply_a"] > 20 and row["model_supply_a"] < 17 and row["holds"] is None
    assert row["spread_loss"] < 0.01 and row["model_spread_loss"] > (21 - 17) / 32
    assert "spread evenly" in row["message"] and "misses the target of 1%" in row["message"]
    capped = pisjax(f"{line} --max-supply-a 18")
    assert capped.exit_code == 1 and json.loads(capped.stdout)["holds"] is False


@pytest.mark.slow
def test_the_plan_comes_first_and_in_whole_units_a_week(pisjax):
    row = json.loads(pisjax(f"{PLATELETS} --max-loss 1% --format json").stdout)
    week, text = int(7 * row["supply_a"]) + 1, flat(pisjax(f"{PLATELETS} --max-loss 1%").stdout)
    lead = f"Supply {week} units a week, rounded up from {row['supply_a']:.5g} units a day."
    assert row["message"].startswith(lead) and text.startswith(lead)
    assert f"Supply of platelets {week} {row['supply_a']:.3f}" in text
    assert row["weekly_supply_a"] == week and "cost" not in text.lower()
    priced = pisjax(f"{PLATELETS} --max-loss 1% --cost-a 500").stdout
    assert "Cost" in priced and "e+0" not in priced
    capped = pisjax(f"{PLATELETS} --max-loss 20% --supply-a 17.6").stdout
    assert "Rounding up every week may break a limit" in flat(capped)


@pytest.mark.slow
def test_a_blood_centre_keeps_its_rare_type_and_serves_both(pisjax):
    random = np.random.default_rng(1)
    counts = {"O- requested": random.poisson(26, 364), "B- requested": random.poisson(6, 364)}
    write("d.csv", {"date": DATES, **counts})
    records = "d.csv --type-a O- --type-b B- --shelf-life 35"
    line = f"plan {records} --max-loss 1% --format json"
    safe = json.loads(pisjax(f"{line} --report plan.html").stdout)
    assert safe["holds"] and max(safe["backtest_loss_a"], safe["backtest_loss_b"]) <= 0.01
    assert safe["substituted"] < 0.05 * safe["demand_b"] and safe["cost_substituted"] == 0.1
    lifted = "--max-type-loss 100% --max-substitution 100% --cost-substituted 0"
    bare = json.loads(pisjax(f"{line} {lifted}").stdout)
    assert bare["holds"] and bare["substituted"] > 0.5 * bare["demand_b"]

    assert pisjax(f"fit {records} -o rates.csv").exit_code == 0
    assert pisjax("optimize rates.csv --max-loss 1% -o plan.csv").exit_code == 0
    for row in json.loads(pisjax("tradeoff plan.csv --losses 3%,0.1% --format json").stdout):
        assert max(row["loss_a"], row["loss_b"]) == pytest.approx(row["max_loss"], rel=1e-5)


@pytest.mark.slow
def test_costs_that_were_left_at_one_are_named(pisjax):
    write("d.csv", {"date": DATES[:100], "demand_a": STEADY[:100], "demand_b": STEADY[100:200]})
    line = "plan d.csv --shelf-life 4 --max-loss 5% --request-size-a 2"
    result = pisjax(line)
    assert "--cost-a and --cost-b were both left at 1" in result.stderr
    assert "stocks no B, because both types have the same cost" in flat(result.stdout)
    advice = re.search(r"as with (.*?), or", result.stderr)[1]
    result = pisjax(f"{line} {advice} --format json")
    assert json.loads(result.stdout)["supply_b"] > 10 and "left at 1" not in result.stderr
    assert advice in flat(pisjax("plan --help").stdout)
    rates = "--demand-a 6 --demand-b 4 --shelf-life 4 --max-loss 5% --request-size-a 2"
    assert "both left at 1" in pisjax(f"optimize {rates}").stderr


@pytest.mark.parametrize("luck", [1, pytest.param(0.7, marks=pytest.mark.slow)])
def test_the_winner_is_judged_on_draws_that_did_not_choose_it(monkeypatch, luck):
    """With `luck`, the search's own draws understate every loss, so its first winner fails."""
    fit, targets = pj.fit(history(1, 364, 16)[1], shelf_life=4), pj.Targets(loss=0.01)
    histories, test = [], History.backtest

    def lucky(self, *arguments):
        histories.append(self)
        found = test(self, *arguments)
        if self is histories[0]:
            loss = found.random["loss", None]
            found.random["loss", None] = loss._replace(mean=loss.mean * luck)
        return found

    with monkeypatch.context() as patch:
        patch.setattr(History, "backtest", lucky)
        found = pj.plan(fit, COSTS, targets)
    searched = pj.backtest(fit, found.plan.system, targets)
    assert found.is_tightened and found.holds and searched.mean.loss < 0.0105
    assert found.backtest.mean.loss != luck * searched.mean.loss


@pytest.mark.slow
def test_one_product_gets_no_supply_of_a_second():
    records, targets = EXAMPLES / "platelets.csv", pj.Targets(loss=0.01)
    found = pj.plan(records, pj.Costs(supply_a=1), targets, shelf_life=4, start="2025-01-01")
    assert found.plan.system.supply_b == found.model_plan.system.supply_b == 0


def sites(**sizes):
    counts = np.concatenate([size * STEADY[:100] for size in sizes.values()])
    dates, names = np.tile(DATES[:100], len(sizes)), np.repeat(list(sizes), 100)
    return {"date": dates, "site": names, "supply": counts, "demand": counts}


def test_a_site_that_cannot_be_planned_stops_no_other(pisjax):
    write("d.csv", sites(huge=20_000, small=1))
    line = "plan d.csv --by site --shelf-life 4 --max-loss 5% --request-size-a 2"
    result = pisjax(f"{line} --format json")
    assert result.exit_code == 1 and "Error: huge: Not planned. The demand is too" in result.stderr
    assert set(re.findall(r"--[a-z-]+", result.stderr)) <= set(pisjax("plan --help").stdout.split())
    huge, small = json.loads(result.stdout)
    assert small == json.loads(pisjax(f"{line} --where site=small --format json").stdout)[0]
    assert (huge["holds"], huge["supply_a"], huge["demand_a"]) == (
        False,
        None,
        pytest.approx(20_000 * small["demand_a"]),
    )
    assert set(small) <= set(huge) and "NOT PLANNED" in pisjax(line).stdout
    with pytest.warns(pj.ModelWarning, match="huge: Not planned"):
        found = pj.plan(
            "d.csv", COSTS, pj.Targets(loss=0.05), by="site", shelf_life=4, request_size_a=2
        )
    assert found["small"].holds and found["huge"].holds is False


@pytest.mark.slow
def test_the_overview_of_sites_takes_the_titles_and_says_whose_figures_it_shows():
    keywords = {"by": "site", "shelf_life": 4, "request_size_a": 2}
    with pytest.warns(pj.ModelWarning):
        found = pj.plan(sites(huge=20_000, small=1), COSTS, pj.Targets(loss=0.05), **keywords)
    overview = pj.report(found, titles=["First", "Second"]).partition("<nav>")[0]
    assert ">Second</td>" in overview and ">huge</td>" in overview
    assert "The shares and ages are the backtest" in overview


def test_todays_supply_cannot_be_too_large_for_a_plan():
    records = sites(one=1) | {"supply": 20_000 * STEADY[:100]}
    goals = COSTS, pj.Targets(loss=0.05)
    assert pj.plan(records, *goals, shelf_life=4, single_units=True, request_size_a=2).holds


def test_an_oversized_site_stops_no_other_fit(pisjax):
    write("d.csv", sites(huge=20_000, small=1))
    result = pisjax("fit d.csv --by site --shelf-life 4 --method pa --format json")
    assert result.exit_code == 1 and "Error: huge: The loss is not worked out" in result.stderr
    huge, small = json.loads(result.stdout)
    assert huge["demand_a"] == pytest.approx(20_000 * small["demand_a"])
    assert "fit_loss" not in huge and small["fit_loss"] > 0


def test_one_day_and_one_product_in_words(pisjax):
    write("d.csv", {"date": DATES[:50], "requested": np.resize([20] * 5 + [6] * 2, 50)})
    result = pisjax("plan d.csv --shelf-life 1 --max-loss 1% --request-size-a 2")
    fitted = pisjax("fit d.csv --shelf-life 1")
    text = flat(result.stdout + result.stderr + fitted.stdout + fitted.stderr)
    assert not re.search(r"\b1 days|the product", text)
    assert "a shelf life of 1 day." in text and "Demand follows the week" in text


def test_the_example_is_its_scripts_and_has_the_published_statistics():
    rows = runpy.run_path(str(EXAMPLES / "make_examples.py"))["platelets"]()
    lines = (EXAMPLES / "platelets.csv").read_text().splitlines()
    assert lines[1:] == [f"{day},{units}" for day, units in rows]
    counts = np.array([units for _, units in rows[1:]])
    for days, expected in ((1, 2.6), (7, 4.0), (28, 8.1)):
        totals = counts[: len(counts) // days * days].reshape(-1, days).sum(1)
        assert totals.var(ddof=1) / totals.mean() == pytest.approx(expected, rel=0.1)
    assert counts.mean() == pytest.approx(16, rel=0.05)


def test_fractions_of_units_are_carried_over_and_not_dropped():
    counts = {"day": np.arange(1, 101), "requested": np.resize([0.5, 1.25, 0.75, 1.5], 100)}
    system = pj.System(demand_a=1, demand_b=0, shelf_life=4)
    assert pj.backtest(pj.fit(counts), system).mean.lost == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("kind", "rate", "count"),
    [
        ("trend", "demand_a", 1),
        ("swings", "demand[O-]", 1),
        ("swings", "supply_a", 0),
        ("weekdays", "demand_a", 0),
    ],
)
def test_a_plan_points_to_restock_once_if_the_demand_drifts(kind, rate, count):
    findings = 2 * [pj.Finding(kind, "warning", "Seen.", rate=rate)]
    texts = [notice.text for notice in open_findings(findings, is_tested=True)]
    assert " ".join(texts).count("pisjax restock") == count


@pytest.mark.slow
def test_each_notice_has_a_kind_and_each_warning_is_given_once():
    records = {"date": DATES[:21], "O- requested": STEADY[:21], "B- requested": STEADY[21:42]}
    options = {"type_a": "O-", "type_b": "B-", "shelf_life": 4, "request_size_a": 2}
    with pytest.warns(pj.ModelWarning) as given:
        found = pj.plan(records, COSTS, pj.Targets(loss=0.05), **options)
    levels = {notice.kind: notice.level for notice in found.notices}
    assert levels["short-history"] == "warning" and levels["default-max-substitution"] == "note"
    assert [str(x.message) for x in given if x.category is pj.ModelWarning] == list(found.doubts)


@pytest.mark.slow
def test_one_product_takes_a_confidence():
    fit = pj.fit({"date": DATES, "requested": STEADY}, shelf_life=4, single_units=True)
    errors = pj.plan(fit, COSTS, pj.Targets(loss=0.05), confidence=0.9).plan.uncertainty
    assert (errors.demand_a_stderr, errors.demand_b_stderr) == (fit.demand_a.stderr, 0)
