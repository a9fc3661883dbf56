"""How `pisjax fit` scales: a synthetic ten-year log of a million records, and of ten million.

Run it as `python -m benchmarks.fit [RECORDS]`. Each size is fitted by the command in a process
of its own with an empty compilation cache, so a time covers starting, reading, compiling, the
intervals and the replay. Ten million records take 500 MB of temporary disk.
"""

import json
import pathlib
import sys
import tempfile

import numpy as np

from benchmarks.processes import PISJAX, Usage, run

DAYS = 3650
STREAMS = {
    "supply_a": ("O-,received", 0.31),
    "demand_a": ("O-,requested", 0.30),
    "supply_b": ("A-,received", 0.19),
    "demand_b": ("A-,requested", 0.20),
}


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


def time_fit(records: int) -> Usage:
    """Fit a log of this size, and check that the rates are the log's own."""
    with tempfile.TemporaryDirectory() as name:
        log, result = pathlib.Path(name, "log.csv"), pathlib.Path(name, "rates.json")
        totals = write_log(log, records)
        flags = ["--type-a=O-", "--type-b=A-", "--shelf-life=42", f"--output={result}"]
        usage = run([*PISJAX, "fit", log, *flags])
        fit = json.loads(result.read_text(encoding="utf-8"))
        np.testing.assert_allclose([fit[name] * fit["fit_days"] for name in STREAMS], totals)
    return usage


def main() -> None:
    records = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    seconds = []
    print("| records | seconds | peak memory, MB |\n|--:|--:|--:|")
    for size in (records, 10 * records):
        used = time_fit(size)
        seconds.append(used.seconds)
        print(f"| {size:,} | {used.seconds:.1f} | {used.megabytes:.0f} |")
    print(f"\nTen times the records take {seconds[1] / seconds[0]:.1f} times as long.")


if __name__ == "__main__":
    main()
