"""Small synthetic exports, read as the command line reads them."""

import csv
import datetime
import json
import re
import shlex
from pathlib import Path

import numpy as np

DAYS = [datetime.date(2025, 3, 3) + datetime.timedelta(day) for day in range(84)]  # from a Monday
COUNTS = np.random.default_rng(3).poisson(12, len(DAYS))


def save(header, rows, name="export.csv"):
    with Path(name).open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream).writerows([header.split(","), *rows])


def counts(pisjax, flags="", name="export.csv"):
    """The rows that `pisjax read` gives."""
    done = pisjax(f"read {name} {flags} --format json")
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


def demand(pisjax, flags="", name="export.csv"):
    """The units requested, and the number of counts that are known."""
    cells = [row["requested"] for row in counts(pisjax, flags, name)]
    known = [0 if cell == "none" else cell for cell in cells if cell != "NA"]
    return sum(known), len(known)


def advised(pisjax, flags, start):
    """The flag that begins with `start` in the refusal of the export."""
    done = pisjax(f"read export.csv {flags}")
    assert done.exit_code == 1, done.stdout
    text = " ".join(done.stderr.split())
    found = re.match(r'\S+( (?:"[^"]*"|[^\s"])+)?', text[text.index(start) :])[0]
    return shlex.join(shlex.split(found.rstrip(".,")))
