"""How `pisjax fit` scales: a synthetic ten-year log of a million records, and of ten million.

Run it as `python benchmarks/fit.py [RECORDS]`. Each size is fitted by the command in a process
of its own with an empty compilation cache, so a time covers starting, reading, compiling, the
intervals and the replay. Ten million records take 500 MB of temporary disk.
"""

import dataclasses
import json
import os
import pathlib
import subprocess
import sys
import tempfile
import time

import numpy as np

DAYS = 3650
STREAMS = {
    "supply_a": ("O-,received", 0.31),
    "demand_a": ("O-,requested", 0.30),
    "supply_b": ("A-,received", 0.19),
    "demand_b": ("A-,requested", 0.20),
}


@dataclasses.dataclass(frozen=True)
class Timing:
    """What one run of the command took."""

    records: int
    seconds: float
    cpu_seconds: float
    megabytes: float


def write_log(path: pathlib.Path, records: int) -> np.ndarray:
    """Write a log with timestamps to the second and a unit's number. Returns each stream's size."""
    random = np.random.default_rng(records)
    labels, shares = zip(*STREAMS.values(), strict=True)
    totals = np.zeros(len(STREAMS), int)
    with open(path, "w", encoding="utf-8") as stream:
        stream.write("timestamp,type,event,quantity,unit id\n")
        for day, size in enumerate(random.multinomial(records, np.full(DAYS, 1 / DAYS))):
            seconds = 86_400 * day + np.sort(random.integers(86_400, size=size))
            moments = np.datetime64("2015-01-01") + seconds.astype("timedelta64[s]")
            stamps = np.datetime_as_string(moments).tolist()
            kinds = random.choice(len(STREAMS), size, p=shares)
            rows = enumerate(zip(stamps, kinds.tolist(), strict=True), int(totals.sum()))
            stream.writelines(f"{stamp},{labels[kind]},1,U{n:09}\n" for n, (stamp, kind) in rows)
            totals += np.bincount(kinds, minlength=len(STREAMS))
    return totals


def time_fit(records: int) -> Timing:
    """Fit a log of this size, and check that the rates are the log's own."""
    with tempfile.TemporaryDirectory() as name:
        log, result = pathlib.Path(name, "log.csv"), pathlib.Path(name, "rates.json")
        totals = write_log(log, records)
        command = [sys.executable, "-c", "from pisjax.cli import main; main()", "fit", str(log)]
        command += ["--type-a=O-", "--type-b=A-", "--shelf-life=42", f"--output={result}"]
        start = time.perf_counter()
        process = subprocess.Popen(command, env=os.environ | {"JAX_COMPILATION_CACHE_DIR": ""})
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        fit = json.loads(result.read_text(encoding="utf-8"))
    np.testing.assert_allclose([fit[name] * fit["fit_days"] for name in STREAMS], totals)
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Timing(records, seconds, usage.ru_utime + usage.ru_stime, megabytes)


def measure(records: int = 1_000_000) -> tuple[Timing, Timing]:
    """The timings of `records`, and of ten times as many."""
    return time_fit(records), time_fit(10 * records)


def main() -> None:
    small, large = measure(*map(int, sys.argv[1:2]))
    print("| records | seconds | CPU seconds | peak memory, MB |\n|---|---|---|---|")
    for t in (small, large):
        print(f"| {t.records:,} | {t.seconds:.1f} | {t.cpu_seconds:.1f} | {t.megabytes:.0f} |")
    print(f"\nTen times the records take {large.seconds / small.seconds:.1f} times as long.")


if __name__ == "__main__":
    main()
