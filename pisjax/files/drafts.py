"""Files that are written beside their place, and moved into it only when they are whole.

`tempfile` is not used: on Windows, before Python 3.13, it takes a folder's refusal for a clash of
names, and tries two thousand million more.
"""

import contextlib
import os
import pathlib
import secrets
import shutil
from collections.abc import Iterator
from typing import BinaryIO

PATTERN = ".pisjax-*.partial"

_open: set[pathlib.Path] = set()


def _draft_in(folder: pathlib.Path) -> pathlib.Path:
    return folder / PATTERN.replace("*", secrets.token_hex(6))


def discard_all() -> None:
    """Delete every thread's drafts, for a process that is about to be ended."""
    for draft in list(_open):
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def draft_of(target: pathlib.Path) -> Iterator[BinaryIO]:
    """A stream that takes the place of `target` only if the block ends without an error."""
    draft = _draft_in(target.parent)
    _open.add(draft)
    try:
        with open(draft, "xb") as stream:
            if target.exists():
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    finally:
        _open.discard(draft)
        with contextlib.suppress(OSError):
            draft.unlink()


def replace_bytes(target: pathlib.Path, content: bytes) -> None:
    with draft_of(target) as stream:
        stream.write(content)


def try_writing_in(folder: str | pathlib.Path) -> None:
    """Raise OSError unless a file can be made there. `os.access` does not see every refusal."""
    draft = _draft_in(pathlib.Path(folder))
    draft.touch(exist_ok=False)
    draft.unlink()
