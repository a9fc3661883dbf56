"""What a user waits for, as whole processes, with an empty cache and again.

Run it with `python -m benchmarks.waits`, or name the rows: `python -m benchmarks.waits solve plan`.
"""

import shlex
import sys
import tempfile

import numpy as np

from benchmarks.processes import PISJAX, ROOT, run

ROUNDS = 3
BANK = "--demand-a 25 --demand-b 2 --shelf-life 42"
GOALS = "--cost-a 1.3 --cost-b 1 --max-loss 0.01%"
RECORDS, RATES = ROOT / "examples/records.csv", ROOT / "tests/release/7f67c09/rates.csv"
EIGHT_TYPES = f"--network '{ROOT / 'examples/eight_types.csv'}'"
COMMANDS = {
    "help": "--help",
    "mistyped flag": "optimize --demand-c 25",
    "solve": f"solve {BANK} --supply-a 25.2 --supply-b 2",
    "optimize": f"optimize {BANK} {GOALS}",
    "report": f"optimize '{RATES}' --cost-a 1.3 --cost-b 1 --max-loss 0.1% --confidence 95% "
    "--report plan.html",
    "fit": f"fit '{RECORDS}' --type-a O- --type-b A- --shelf-life 42",
    "plan": f"plan '{ROOT / 'examples/platelets.csv'}' --shelf-life 4 --max-loss 1%",
    "tradeoff": f"tradeoff {BANK} {GOALS}",
    "sensitivities": f"sensitivities {BANK} {GOALS}",
    "simulate": f"simulate {BANK} --supply-a 25.2 --supply-b 2",
    "sweep": f"sweep {BANK} --supply-a 24:27:50 --supply-b 1:3:40 --output grid.csv",
    "solve eight types": f"solve {EIGHT_TYPES}",
    "optimize eight types": f"optimize {EIGHT_TYPES} --max-loss 1% --max-type-loss 1%",
}
DERIVATIVE = """
import jax
jax.config.update("jax_enable_x64", True)
import pisjax as pj

def cost(demand):
    bank = pj.System(demand_a=demand, demand_b=2, shelf_life=42)
    return pj.optimize(bank, pj.Costs(supply_a=1.3, supply_b=1), pj.Targets(loss=1e-4)).cost

assert abs(jax.grad(cost)(25.0) - 1.3) < 0.01
"""
WAITS = {name: [*PISJAX, *shlex.split(line)] for name, line in COMMANDS.items()}
WAITS["derivative"] = ["-c", DERIVATIVE]


def cold_and_warm(name: str) -> tuple[float, float]:
    status = 2 if name == "mistyped flag" else 0
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (run(WAITS[name], cache, status).seconds for _ in range(2))
    return cold, warm


def main() -> None:
    print("| seconds | cold | again |\n|---|--:|--:|")
    run(["-m", "compileall", "-q", ROOT / "pisjax"])  # so that no run pays for Python's bytecode
    for name in sys.argv[1:] or WAITS:
        cold, warm = np.median([cold_and_warm(name) for _ in range(ROUNDS)], axis=0)
        print(f"| {name} | {cold:.1f} | {warm:.1f} |", flush=True)


if __name__ == "__main__":
    main()
