"""The record of what is swept, by which a store is known to hold the same sweep."""

import dataclasses
import hashlib

import numpy as np

from pisjax._support.version import version
from pisjax.model.substitutes import by_name
from pisjax.planning.sweeps.grid import Axes
from pisjax.planning.sweeps.job import Job
from pisjax.solver.methods.by_name import describe
from pisjax.solver.methods.exact import DEFAULT_ORDER, Exact

Record = dict[str, object]
"""A sweep's grid, fixed inputs, method and variables, and the version of pisjax, as JSON."""


def record_of(job: Job, axes: Axes) -> Record:
    """The record of a job on these axes."""
    record: Record = {
        "grid": {name: _describe_axis(axis) for name, axis in axes.items()},
        "fixed": job.fixed_inputs(),
    }
    if job.types:
        record["substitutes"] = by_name(job.types, job.substitutes)
    record["method"] = describe(job.method)
    if job.tolerance is not None:
        record["tolerance"] = job.tolerance
    record["variables"] = list(job.variables())
    record["pisjax"] = version()
    return record


def as_begun(job: Job, record: Record) -> Job:
    """The job that continues a store with this record, which an earlier release may have begun.

    In such a store the default method is `Exact(11)`, and "all results" may lack `substitution`.
    """
    if job.method == Exact() and record.get("method") == describe(Exact(DEFAULT_ORDER)):
        job = dataclasses.replace(job, method=Exact(DEFAULT_ORDER))
    if job.fields != job.outputs:
        return job
    older = dataclasses.replace(
        job,
        fields=tuple(name for name in job.fields if name != "substitution"),
        gradients=tuple(name for name in job.gradients if name != "substitution"),
    )
    return older if record.get("variables") == list(older.variables()) else job


def _describe_axis(axis: np.ndarray) -> str:
    digest = hashlib.sha256(axis.astype("<f8").tobytes()).hexdigest()[:16]
    return f"{axis.size} values from {axis[0]:g} to {axis[-1]:g}, sha256 {digest}"
