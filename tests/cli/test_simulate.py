import json
from pathlib import Path

import jax
import pytest

import pisjax as pj

PAPER = "simulate --supply-a 25 --demand-a 20 --supply-b 30 --demand-b 30"


def test_json_is_the_librarys_result(pisjax):
    result = pisjax(f"{PAPER} --horizon 1e4 --seed 3 --confidence 90% --format json --progress")
    row = json.loads(result.stdout)
    system = pj.System(supply_a=25, demand_a=20, supply_b=30, demand_b=30)
    run = pj.simulate(system, horizon=1e4, key=jax.random.key(3))
    assert (row["lost"], row["lost_stderr"]) == (run.mean.lost, run.stderr.lost)
    assert (row["age_low"], row["age_high"]) == tuple(end.age for end in run.interval(0.9))
    assert "100%" in result.stderr


def test_a_short_horizon_is_a_plain_warning(pisjax):
    result = pisjax(f"{PAPER} --horizon 10")
    assert result.exit_code == 0 and "95% interval" in result.stdout
    assert result.stderr.startswith("Warning: A horizon of 10 is too short to trust")
    assert result.stderr.count("\n") == 1


def test_a_file_gets_a_line_a_scenario(pisjax):
    Path("sites.csv").write_text("site,demand_a,demand_b\nBusy,3,1\nIdle,0,0\n")
    lines = pisjax("simulate sites.csv --horizon 100").stdout.splitlines()
    assert [line.split()[6] for line in lines if line[:4] in ("Busy", "Idle")] == ["100.0%", "0%"]


def test_the_default_horizon_follows_the_rates(pisjax, monkeypatch):
    monkeypatch.setattr("pisjax.solver.simulation.run._DEFAULT_EVENTS", 5.5e5)
    assert json.loads(pisjax(f"{PAPER} --format json").stdout)["horizon"] == 1e4


@pytest.mark.parametrize(
    "flag", ["--horizon 0", "--confidence 95", "--replications 1", "--seed -1", "--warm-up -1"]
)
def test_bad_input_is_named(pisjax, flag):
    result = pisjax(f"{PAPER} {flag}")
    assert result.exit_code != 0 and flag.split()[0] in result.stderr
