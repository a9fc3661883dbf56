"""Flat JSON as rows of cells."""

import io
import itertools
import json
import re
from typing import BinaryIO

from pisjax._support.errors import FileError
from pisjax.records.files.numbers import Boolean, Numeric

_MAX_CHARACTERS = 200_000_000
_NOT_BLANK = re.compile(r"\S")


def is_json(stream: BinaryIO) -> bool:
    """Whether the stream starts like JSON. Its position is kept."""
    position = stream.tell()
    stream.seek(0)
    start = stream.read(200)
    stream.seek(position)
    return bool(re.match(rb'[\xef\xbb\xbf\xfe\xff\s\0]*(\[[\s\0]*)?\{[\s\0]*"', start))


def json_rows(text: io.TextIOWrapper, name: str) -> list[list[str]]:
    """A flat object, a list of them or one a line, as a header followed by a row for each."""
    source = text.read(_MAX_CHARACTERS + 1).strip()
    if len(source) > _MAX_CHARACTERS:
        raise FileError(
            f"{name} is over {_MAX_CHARACTERS // 10**6} MB, the limit for JSON. Use CSV"
        )
    objects = _objects(source, name)
    if len(objects) == 1:
        objects = _types_of_a_network(objects[0]) or objects
    header = list(dict.fromkeys(itertools.chain.from_iterable(objects)))
    return [header, *([_cell(item.get(column)) for column in header] for item in objects)]


def _objects(source: str, name: str) -> list[dict[str, object]]:
    """The objects in a run of JSON values, each of which is one object or a list of them."""
    decoder = json.JSONDecoder(parse_float=Numeric, parse_int=Numeric, parse_constant=str)
    objects = []
    position = 0
    try:
        while start := _NOT_BLANK.search(source, position):
            value, position = decoder.raw_decode(source, start.start())
            objects += value if isinstance(value, list) else [value]
    except (ValueError, RecursionError) as error:
        raise FileError(f"{name} is not valid JSON: {error}") from None
    if not all(isinstance(item, dict) for item in objects):
        raise FileError(f"{name} must hold one JSON object a row")
    return objects


def _types_of_a_network(network: dict[str, object]) -> list[dict[str, object]]:
    """A row for each type, if this is a network as the commands write one. Otherwise no rows."""
    types = network.get("types")
    if not isinstance(types, list) or not all(isinstance(row, dict) for row in types):
        return []
    if not types or "type" not in types[0]:
        return []
    if "time_unit" in network:
        return [row | {"time_unit": network["time_unit"]} for row in types]
    return types


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return Boolean(json.dumps(value))
    return value if isinstance(value, str) else json.dumps(value)
