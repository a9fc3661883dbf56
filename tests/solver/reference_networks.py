"""24 synthetic networks with a life of 1, each simulated unit by unit for 150 million events.

Where one has `max_loss`, its supply is the cheapest plan that SLSQP found in an independent model.
"""

import json

import pisjax as pj
from tests.processes import ROOT

CASES = json.loads((ROOT / "tests" / "data/networks.json").read_text())
PLANS = [case for case in CASES if "max_loss" in case]


def network_of(case):
    numbers = {name: case[name] for name in ("demand", "supply", "delivery_size", "request_size")}
    return pj.Network(types=list(case["substitutes"]), substitutes=case["substitutes"], **numbers)


def goals_of(case):
    targets = pj.Targets(loss=case["max_loss"], substitution=case["max_substitution"])
    return pj.Costs(supply=case["cost"]), targets
