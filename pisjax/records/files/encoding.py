"""From a file's bytes to its text."""

import codecs
import io
import re
from typing import BinaryIO

WESTERN = "cp1252"
"""The one code page that is assumed. Nothing in a table tells code pages apart."""

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_BLOCK = 1 << 16
_SEPARATORS = ",;\t|\r\n"
_END_OF_A_CELL = re.compile(f"[!-~][!-~][{_SEPARATORS}]")


def as_text(
    stream: BinaryIO, encoding: str | None, only_if_ambiguous: bool = False
) -> io.TextIOWrapper:
    """`stream` as text in the given encoding, or else the detected one.

    A byte-order mark overrules the given one. With `only_if_ambiguous`, any that is detected does.
    """
    detected, is_marked = _detect(_sample(stream))
    stream.seek(0)
    if detected and (is_marked or only_if_ambiguous):
        encoding = detected
    detected = detected or "utf-8"
    # The name utf-16 leaves the order of the bytes open.
    if encoding is None or detected.startswith(codecs.lookup(encoding).name):
        encoding = detected
    return io.TextIOWrapper(stream, encoding, newline="")


def _sample(stream: BinaryIO) -> bytes:
    """The first block that is not plain ASCII, with no character cut in two. It may be empty."""
    while block := stream.read(_BLOCK):
        if block.isascii() and b"\0" not in block:
            continue
        rest = stream.read(_BLOCK)
        if len(rest) == _BLOCK:
            rest = rest[: max(map(rest.rfind, _SEPARATORS.encode())) + 1]
        sample = block + rest
        if b"\0" in sample:  # in UTF-16 or UTF-32, a separator's other bytes are zeros
            sample += bytes(-len(sample) % 4)
        return sample
    return b""


def _detect(sample: bytes) -> tuple[str | None, bool]:
    """The encoding of a sample if any fits, and whether a byte-order mark names it."""
    if not sample:
        return "utf-8", False
    import charset_normalizer

    # Its own ranking suits prose, and takes some short tables in UTF-8 for UTF-16. So it is asked
    # for every encoding that fits, however unlike prose the text is.
    matches = charset_normalizer.from_bytes(
        sample, cp_isolation=[*_ENCODINGS, WESTERN], threshold=100, preemptive_behaviour=False
    )
    tables = [match for match in matches if _likeness_to_a_table(str(match))]
    if not tables:
        return None, False
    best = max(tables, key=lambda match: _likeness_to_a_table(str(match)))
    name = codecs.lookup(best.encoding).name
    return ("utf-8-sig" if best.bom and name == "utf-8" else name), best.bom


def _likeness_to_a_table(text: str) -> float:
    """The ends of cells for each character. A wrong encoding loses them, or adds characters."""
    return len(_END_OF_A_CELL.findall(text)) / max(len(text), 1)
