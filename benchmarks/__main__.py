"""Every benchmark, with the hardware. Run `python -m benchmarks` on a quiet machine."""

import subprocess
import sys

from benchmarks import timing

PARTS = (
    "solver",
    "accuracy",
    "simulation",
    "sweep",
    "fit",
    "records",
    "planning",
    "networks",
    "reserve",
    "daily",
    "restocking",
    "waits",
    "gpu",
)

if __name__ == "__main__":
    chosen = sys.argv[1:] or PARTS
    unknown = set(chosen) - set(PARTS)
    if unknown:
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose among: {', '.join(PARTS)}")
    print(timing.hardware())
    for part in chosen:  # a process each, so that none inherits another's compilations
        print(f"\n## {part}\n", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{part}"], check=True)
