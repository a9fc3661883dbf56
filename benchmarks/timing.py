"""Timing in interleaved rounds, so that a ratio sees the same machine on both sides."""

import os
import platform
import statistics
import time
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import TypeVar

import jax
from jaxtyping import PyTree

Name = TypeVar("Name", bound=Hashable)


def medians(contestants: Mapping[Name, Callable[[], PyTree]], rounds: int = 5) -> dict[Name, float]:
    """Each contestant's median seconds.

    An untimed call comes before each timed one. It compiles, and outlasts whatever the previous
    contestant left running, such as BLAS threads that spin.
    """
    times: dict[Name, list[float]] = {name: [] for name in contestants}
    for _ in range(rounds):
        for name, run in contestants.items():
            jax.block_until_ready(run())
            start = time.perf_counter()
            jax.block_until_ready(run())
            times[name].append(time.perf_counter() - start)
    return {name: statistics.median(seconds) for name, seconds in times.items()}


def hardware() -> str:
    """The processor, the devices and the versions, for the head of a report."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return (
        f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores, "
        f"JAX {jax.__version__} on {jax.device_count()} × {jax.devices()[0].device_kind}, "
        f"Python {platform.python_version()}"
    )
