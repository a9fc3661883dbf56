"""Output files, which are replaced whole or not at all, and CSV that is safe to open."""

import contextlib
import csv
import io
import math
import os
import pathlib
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TextIO

from pisjax.files.errors import FileError
from pisjax.files.table import Path
from pisjax.files.text import for_spreadsheet, for_terminal


def _cannot_write(path: Path, reason: str | None) -> FileError:
    return FileError(f"cannot write {for_terminal(os.fspath(path))}: {reason}")


def check_writable(path: Path, inputs: Iterable[Path | None] = ()) -> None:
    """Raise now if `replacing(path)` would fail later, or would replace one of `inputs`."""
    target = pathlib.Path(os.path.realpath(path))
    if os.path.isdir(target):
        raise _cannot_write(path, "it is a folder")
    if not os.path.isdir(target.parent):
        raise _cannot_write(path, "its folder does not exist")
    if os.path.exists(target):
        if not target.is_file():
            raise _cannot_write(path, "it is not an ordinary file")
        if any(other and os.path.exists(other) and target.samefile(other) for other in inputs):
            raise _cannot_write(path, "it is the input file")
        if not os.access(target, os.W_OK):
            raise _cannot_write(path, "it is read-only")
    if not os.access(target.parent, os.W_OK):
        raise _cannot_write(path, "its folder is read-only")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A UTF-8 stream that takes the place of `path` only if the block ends without an error."""
    check_writable(path)
    target = pathlib.Path(os.path.realpath(path))  # a link stays a link
    draft = target.with_name(f".pisjax-{secrets.token_hex(6)}.tmp")
    try:
        with open(draft, "x", encoding="utf-8", newline="") as stream:
            if target.exists():
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise _cannot_write(path, error.strerror) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_text(path: Path, text: str) -> None:
    """Replace `path` with `text`, whole or not at all."""
    with replacing(path) as stream:
        stream.write(text)


def csv_text(rows: Iterable[Mapping[str, Any]]) -> str:
    """Rows as CSV. Numbers keep every digit, None and NaN are empty, and text stays text."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return for_spreadsheet(value)
        return None if isinstance(value, float) and math.isnan(value) else value

    rows = list(rows)
    names = list(dict.fromkeys(name for row in rows for name in row))
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(cell, names))
    writer.writerows([cell(row.get(name)) for name in names] for row in rows)
    return buffer.getvalue()
