"""Output files, which are replaced whole or not at all."""

import contextlib
import io
import os
import pathlib
import secrets
import shutil
from collections.abc import Iterable, Iterator
from typing import BinaryIO, TextIO

from pisjax._support.errors import FileError
from pisjax._support.text import for_terminal

DRAFTS = ".pisjax-*.partial"
"""The names of files that are still being written."""

Path = str | os.PathLike[str]

_open_drafts: set[pathlib.Path] = set()


def _draft_in(folder: pathlib.Path) -> pathlib.Path:
    return folder / DRAFTS.replace("*", secrets.token_hex(6))


def discard_drafts() -> None:
    """Delete every thread's drafts, for a process that is about to be ended."""
    for draft in list(_open_drafts):
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def draft_of(target: pathlib.Path) -> Iterator[BinaryIO]:
    """A stream that takes the place of `target` only if the block ends without an error."""
    draft = _draft_in(target.parent)
    _open_drafts.add(draft)
    try:
        with open(draft, "xb") as stream:
            if target.exists():
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    finally:
        _open_drafts.discard(draft)
        with contextlib.suppress(OSError):
            draft.unlink()


def replace_bytes(target: pathlib.Path, content: bytes) -> None:
    """Replace `target` with `content`, whole or not at all."""
    with draft_of(target) as stream:
        stream.write(content)


def try_writing_in(folder: str | pathlib.Path) -> None:
    """Raise OSError unless a file can be made there. `os.access` does not see every refusal."""
    draft = _draft_in(pathlib.Path(folder))
    draft.touch(exist_ok=False)
    draft.unlink()


def is_write_failure(error: OSError) -> bool:
    """Whether an error is the disk's, and not a lost cluster or a pipe that is read no more."""
    return error.errno is not None and not isinstance(error, ConnectionError)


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
    try:
        with draft_of(target) as raw:
            stream = io.TextIOWrapper(raw, "utf-8", newline="", write_through=True)
            try:
                yield stream
            finally:
                stream.detach()
    except OSError as error:
        if not is_write_failure(error):
            raise
        raise _cannot_write(path, error.strerror) from error


def write_text(path: Path, text: str) -> None:
    """Replace `path` with `text`, whole or not at all."""
    with replacing(path) as stream:
        stream.write(text)
