"""How a sweep to Zarr scales: its time, the cores that it keeps busy, and its memory.

Run it with `python -m benchmarks.sweep`. It needs about 1 GB of temporary disk space. Sweeps in
memory are timed beside the peers, in `benchmarks.solver`.
"""

import tempfile

from benchmarks import processes


def to_store(rows: int) -> processes.Usage:
    """A SmoothPH sweep by the command, with start-up and compilation."""
    import xarray as xr

    with tempfile.TemporaryDirectory() as folder:
        flags = f"--supply-a 15:35:{rows} --demand-a 20 --supply-b 20:40:1000 --demand-b 30"
        arguments = ["sweep", *flags.split(), "--method=smooth-ph", f"--output={folder}/s.zarr"]
        usage = processes.run([*processes.PISJAX, *arguments])
        if not (xr.open_zarr(f"{folder}/s.zarr", chunks=None).lost > 0).all():
            raise RuntimeError("the sweep left points unsolved")
    return usage


def main(sizes: tuple[int, ...] = (1000, 10_000)) -> None:
    print("| points to Zarr | seconds | cores busy | peak memory, MB |\n|--:|--:|--:|--:|")
    for rows in sizes:
        seconds, cpu, megabytes, _ = to_store(rows)
        print(f"| {1000 * rows:,} | {seconds:.1f} | {cpu / seconds:.2f} | {megabytes:.0f} |")


if __name__ == "__main__":
    main()
