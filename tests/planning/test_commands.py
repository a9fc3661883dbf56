"""`pisjax optimize`, `tradeoff` and `sensitivities`."""

import csv
import io
import json
import pathlib

import pytest

BANK = "--demand-a 25 --demand-b 2 --shelf-life 42 --cost-a 1.3 --cost-b 1"


def rows(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


def test_the_plan_in_words_and_as_json(pisjax):
    result = pisjax(f"optimize {BANK} --max-loss 0.01%")
    assert (result.exit_code, result.stderr) == (0, "")
    assert "25.129" in result.stdout and "1.968" in result.stdout

    plan = json.loads(pisjax(f"optimize {BANK} --max-loss 0.01% --format json").stdout)
    assert plan["cost"] == pytest.approx(34.636545, rel=1e-6)
    assert (plan["status"], plan["converged"], plan["binding"]) == ("converged", True, "max_loss")
    looser = json.loads(pisjax(f"optimize {BANK} --max-loss 0.01001% --format json").stdout)
    assert plan["price_max_loss"] == pytest.approx((plan["cost"] - looser["cost"]) / 1e-7, rel=1e-3)


def test_every_cost_counts_and_a_rate_can_be_held(pisjax):
    costs = "--cost-holding 0.01 --cost-outdated 2 --cost-lost 30 --cost-substituted 0.5"
    x = json.loads(pisjax(f"optimize {BANK} {costs} --supply-b 1.5 --format json").stdout)
    assert x["converged"] and x["supply_b"] == 1.5 and x["binding"] == "fixed_supply_b"
    assert x["cost"] == pytest.approx(
        1.3 * x["supply_a"]
        + 1.5
        + 0.01 * (x["stock_a"] + x["stock_b"])
        + 2 * (x["outdated_a"] + x["outdated_b"])
        + 30 * x["lost"]
        + 0.5 * x["substituted"]
    )


def test_a_conflict_is_explained_and_fails(pisjax):
    result = pisjax(f"optimize {BANK} --max-loss 0.01% --max-supply-a 24")
    assert result.exit_code == 1
    assert "conflict" in result.stderr and "supply_a ≤ 24" in result.stderr
    assert "NOT A PLAN" in result.stdout


def test_a_file_of_mixed_rows(pisjax):
    pathlib.Path("sites.csv").write_text(
        "site,supply_a,Demand A,demand-b,shelf_life,max_loss,max_outdating\n"
        "North,30,25,2,42,0.01%,\n"
        "Typo,1,4,6,5,150%,\n"
        "Strict,1,4,6,5,0.1%,1%\n"
        "South,1,25,10,42,1e-5,\n"
    )
    result = pisjax("optimize sites.csv --cost-a 1.3 --cost-b 1 --format csv")
    north, strict, south = rows(result)
    assert result.exit_code == 1
    assert "line 3" in result.stderr and "max_loss must be" in result.stderr
    assert "line 4" in result.stderr and strict["status"] == "infeasible"
    assert float(north["cost"]) == pytest.approx(34.636545, rel=1e-6)
    assert float(south["cost"]) == pytest.approx(42.746290, rel=1e-6)
    assert "INFEASIBLE" in pisjax("optimize sites.csv --cost-a 1.3 --cost-b 1").stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "--max-loss"),
        ("--max-loss 5", "--max-loss must be a fraction"),
        ("--max-loss 1% --cost-lost -1", "--cost-lost must be"),
        ("--max-loss 1% --confidence 95%", "--demand-a-stderr"),
        ("--max-loss 1% --min-supply-a 3 --max-supply-a 2", "--max-supply-a - --min-supply-a"),
    ],
)
def test_bad_flags_are_named(pisjax, flags, message):
    result = pisjax(f"optimize {BANK} {flags}")
    assert result.exit_code != 0 and not result.stdout
    assert message in result.stderr


def test_tradeoff(pisjax):
    result = pisjax(f"tradeoff {BANK} --losses 1%,0.1% --max-loss 1e-4 --plot c.png --format csv")
    assert result.exit_code == 0
    assert [float(row["max_loss"]) for row in rows(result)] == [1e-2, 1e-3, 1e-4]
    assert float(rows(result)[-1]["cost"]) == pytest.approx(34.636545, rel=1e-6)
    assert pathlib.Path("c.png").read_bytes().startswith(b"\x89PNG")
    assert pisjax(f"tradeoff {BANK} --losses 1% --max-supply-a 9").exit_code == 1


def test_sensitivities(pisjax):
    line = f"sensitivities {BANK} --max-loss 0.01% --method smooth-ph"
    assert "Shelf life +1 day" in pisjax(line).stdout
    found = {row["change"]: row for row in rows(pisjax(f"{line} --format csv"))}
    assert float(found["none"]["cost"]) == pytest.approx(34.636450, rel=1e-6)
    assert float(found["supply_a"]["loss"]) < 1e-4 < float(found["demand_a"]["loss"])
    assert float(found["shelf_life"]["replanned_cost"]) < 34.636450
