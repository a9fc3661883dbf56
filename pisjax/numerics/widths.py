"""How many points an accelerator takes at once.

A CPU is quickest on a chunk that stays in its cache. An accelerator is limited by the launches of
its kernels, and so takes as many such chunks as its memory holds.
"""

import jax

_CHUNK_BYTES = 8e6  # all that the solver holds at once, for a chunk that suits a CPU
_PER_DERIVATIVE = 5  # times as much
_SHARE = 0.5  # of the memory; the rest is for the caller's arrays
_ASSUMED_MEMORY = 16e9  # for a program that is lowered where there is no such device


def memory() -> float:
    """The bytes that JAX may use on the smallest of this process's accelerators."""
    stats = (device.memory_stats() for device in jax.local_devices() if device.platform != "cpu")
    return min((x["bytes_limit"] for x in stats if x), default=_ASSUMED_MEMORY)


def accelerator_width(chunk: int, derivatives: int) -> int:
    """The points for an accelerator, from those for a CPU and how many derivatives are nested."""
    return max(int(chunk * _SHARE * memory() / (_CHUNK_BYTES * _PER_DERIVATIVE**derivatives)), 1)
