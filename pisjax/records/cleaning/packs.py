"""Quantities that count packs of different sizes, as a column beside them says."""

import dataclasses
import re

import numpy as np

from pisjax._support.errors import FileError
from pisjax._support.messages import Message, named
from pisjax._support.notices import Notice, note
from pisjax._support.text import as_argument, fold, quote, words
from pisjax.model.type_names import name_key
from pisjax.records.columns.words import is_harmless
from pisjax.records.options import RecordOptions, column_ignored, column_named
from pisjax.records.rows.source import Source
from pisjax.records.rows.splits import Split

_PACK = (
    r"(box|pack|packet|pkg?|case|carton|ctn|tray|crate|dozen|doz|strip|bundle|pallet|caja|caixa"
    r"|paquete|bo[iî]te|scatola|confezione|karton|packung|schachtel|kiste|doos|kutu|dus)(e?s)?"
)
_A_PACK = re.compile(rf"(\d+\w{{0,2}} )?{_PACK}( (\w{{1,3}} )?x?\d+( \w+)?)?")
_SIZE_HEADING = re.compile(
    rf"\b{_PACK} ?(size|qty|quantity)|\b(units?|pieces|pcs|qty|items|doses|vials) (per|in a) "
    rf"(?!day|week|month|year)|multipl|conversion|\bfa[ck]tor\b"
)
_UNIT_HEADING = re.compile(
    r"\buom\b|unit of|measure|packag|conditionn|einheit"
    r"|\bunidade?\b|\bunit[éà]\b|eenheid|satuan|birim"
)
_USUAL_SIZES = {1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 15, 16, 20, 24, 25, 28, 30, 36, 48, 50, 60, 100}
_SIZE = re.compile(r"(?<![\d.,])\d+(?![\d.,]| ?(m?l|m?g|kg|iu|%)\b)")
_MOST_SIZES = 6


def convert_packs(source: Source, options: RecordOptions, notices: list[Notice]) -> None:
    """Multiply each row's count by the units in its pack, if the user has said where those are.

    Raises:
        FileError: If a column may give the packs' sizes, and the user has not said.
    """
    entries, columns = source.entries, options.columns or {}
    if not source.layout.has_counts and not columns.get("multiplier"):
        return
    sizes = {fold(name): units for name, units in (options.units_per or {}).items()}
    chosen = entries.splits.get(name_key(columns.get("multiplier", "")))
    if chosen is None:
        named_by_values = (
            x for x in entries.splits.values() if not sizes.keys().isdisjoint(map(fold, x.values))
        )
        chosen = next(named_by_values, None)
    is_counted = entries.is_kept & (entries.units != 0)
    if chosen is None:
        if "multiplier" not in columns:
            for split in entries.splits.values():
                _ask_if_packs(source, split, is_counted)
        return
    factors = _factors(source, chosen, sizes, chosen.among(is_counted))[chosen.codes]
    aside_units = None if entries.aside_units is None else entries.aside_units * factors
    others = {name: split for name, split in entries.splits.items() if split is not chosen}
    source.entries = dataclasses.replace(
        entries, units=entries.units * factors, aside_units=aside_units, splits=others
    )
    notices.append(
        note(
            "packs", f"Each count is multiplied by the size of its pack in {quote(chosen.heading)}."
        )
    )


def _size_in(cell: str) -> float | None:
    """The one number in a text such as `Box of 10`."""
    found = [match[0] for match in _SIZE.finditer(fold(cell))]
    return float(found[0]) if len(found) == 1 else None


def _is_pack(cell: str) -> bool:
    return bool(_A_PACK.fullmatch(" ".join(words(cell))))


def _factors(source: Source, split: Split, sizes: dict[str, float], used: list[str]) -> np.ndarray:
    """The units in each value of the column. One that names no pack is a single unit."""
    found = {}
    for value, number in zip(split.values, split.numbers.tolist(), strict=True):
        written = number if number > 0 else _size_in(value)
        found[value] = sizes.get(fold(value), written)
    unsized = [value for value in used if not found[value]]
    if len(unsized) == len(used) or any(map(_is_pack, unsized)) or (unsized and split.is_numeric):
        raise FileError(
            f"column {quote(split.heading)} of {source.name} does not give the size of every "
            "pack. Fill those in, or give each as with " + _units_per(unsized)
        )
    factors = np.array([found[value] or 1 for value in split.values])
    return factors if (factors % 1).any() else factors.astype(np.int64)


def _units_per(values: list[str]) -> Message:
    """How the user gives the size of a pack, with one of these values as the example."""
    pack = next(filter(_is_pack, values), "PACK")
    flag = "--units-per " + as_argument(f"{pack}=10")
    return named("units_per", keyword=f'units_per={{"{pack}": 10}}', flag=flag)


def _ask_if_packs(source: Source, split: Split, is_counted: np.ndarray) -> None:
    """Refuse the file if this column may give the size of the packs that are counted."""
    heading = " ".join(words(split.heading))
    is_headed = bool(_SIZE_HEADING.search(heading))
    column = source.layout.column(split.heading)
    is_other = split.is_named or column is None or column.is_label or column.is_no_count
    if not is_headed and (is_other or is_harmless(heading) or len(split.values) > 2 * _MOST_SIZES):
        return
    values = [value for value in split.among(is_counted) if value]
    if split.is_numeric:
        sizes = split.numbers[split.codes[is_counted]]
        is_shaped = _are_pack_sizes(set(np.unique(sizes).tolist())) and not source.is_daily_table
        if not values or not (is_headed or is_shaped):
            return
        # Quantities that are all whole packs are in units already.
        if not (source.entries.units[is_counted][sizes > 0] % sizes[sizes > 0]).any():
            return
    elif not (is_headed or (len(values) > 1 and _are_packs(heading, values))):
        return
    if split.is_numeric or any(map(_size_in, values)):
        remedy = column_named("multiplier", split.heading)
    else:
        remedy = "the size of each pack, as with " + _units_per(values)
    raise FileError(
        f"column {quote(split.heading)} of {source.name} may give the size of a pack. If the "
        "counts are of such packs, pass "
        + remedy
        + ". If they are single units, pass "
        + column_ignored(split.heading)
    )


def _are_pack_sizes(numbers: set[float]) -> bool:
    """Whether these are a few round numbers far apart, as 1, 6 and 12 are and grades are not."""
    is_few = 1 < len(numbers) <= _MOST_SIZES
    return is_few and numbers <= _USUAL_SIZES and max(numbers) - min(numbers) > len(numbers)


def _are_packs(heading: str, values: list[str]) -> bool:
    """Whether a column's texts name packs.

    They do by its heading, by a word such as `Box`, or by a round number in all values but one.
    """
    if _UNIT_HEADING.search(heading) or any(map(_is_pack, values)):
        return True
    sized = [value for value in values if _size_in(value)]
    sizes = {_size_in(value) or 1 for value in values}
    are_places = any(is_harmless(value) or heading in fold(value) for value in sized)
    return len(values) - len(sized) == 1 and not are_places and _are_pack_sizes(sizes)
