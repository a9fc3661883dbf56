"""A flag that takes one number, a list or a range."""

import re
from typing import Any

import click

from pisjax.cli.flags import Number
from pisjax.files.text import quote

_MAX_COUNT = 10_000_000


class Axis(Number):
    """A float for `25`, and a vector for `20,25,30`, `20:30:11` or `1:1000:4:log`."""

    def __init__(self, fraction: bool = False) -> None:
        super().__init__(fraction)
        self.name = "values"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        import numpy as np

        def number(text: str) -> float:
            return Number.convert(self, text, param, ctx)

        def fail(reason: str) -> None:
            self.fail(f"{quote(value)} {reason}", param, ctx)

        if ":" not in value:
            if re.search(r",0\d", value):
                fail("looks like one number, but a comma makes a list. Write it without the comma")
            items = [number(text) for text in value.split(",")]
            return np.array(items) if "," in value else items[0]

        parts = [part.strip().lower() for part in value.split(":")]
        if len(parts) < 3 or parts[3:] not in ([], ["log"]) or not parts[2].isdecimal():
            fail("is no range. Write FIRST:LAST:COUNT, such as 20:30:11, or FIRST:LAST:COUNT:log")
        first, last, count = number(parts[0]), number(parts[1]), int(parts[2])
        if count == 0:
            fail("is an empty axis. The last number is how many values it has")
        if count == 1 and first != last:
            fail("has one value but two ends. The last number is how many values, not a step")
        if count > _MAX_COUNT:
            fail(f"has more than {_MAX_COUNT:,} values, which is the limit for one axis")
        if parts[3:] and min(first, last) <= 0:
            fail("needs both ends above 0 to be logarithmic")
        values = (np.geomspace if parts[3:] else np.linspace)(first, last, count)
        # So that 0:1:11 holds the 0.3 that a user will look up, and not 0.30000000000000004.
        return np.array([float(f"{x:.15g}") for x in values.tolist()])
