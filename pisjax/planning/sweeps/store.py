"""A sweep in a Zarr store, written so that it can be killed at any moment.

Zarr replaces each file atomically, and a block is one chunk of every variable. So a block is done
exactly when all its chunks can be read, and there is no separate log to fall out of step. Chunks
carry a checksum, since a power cut can leave a file of the right size with a tail of zeros. The
record of what is being swept is the first file written; until it exists the folder is empty.
"""

import contextlib
import json
import os
import re
import shutil
from pathlib import Path
from types import EllipsisType
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from pisjax._support.errors import InputError, require_extra
from pisjax._support.writing import replace_bytes, try_writing_in
from pisjax.planning.sweeps.grid import Block, Grid
from pisjax.planning.sweeps.job import Variables
from pisjax.planning.sweeps.record import Record

if TYPE_CHECKING:
    import zarr
    from zarr.storage import LocalStore

FORMAT = 1

_DRAFTS = "*.partial"  # what is left of a file whose writer was killed
_LITTER = (_DRAFTS, ".DS_Store", "._*", "Thumbs.db", "desktop.ini", ".directory")


def attributes(record: Record, complete: bool) -> dict[str, object]:
    """A sweep's attributes, in types that netCDF can hold too."""
    return {
        "pisjax_format": FORMAT,
        "method": record["method"],
        "sweep": json.dumps(record),
        "complete": int(complete),
    }


def record_in(path: str | os.PathLike) -> Record:
    """The record of the sweep in this folder. It is empty if there is none that can be read."""
    with contextlib.suppress(KeyError, TypeError, ValueError, OSError):
        root = _metadata(Path(path).expanduser()) or {}
        return dict(json.loads(root["attributes"]["sweep"]))
    return {}


class Store:
    """The folder of one sweep. Constructing it checks the folder and writes nothing.

    Attributes:
        grid: The grid, in the blocks that the store began with, whatever the chunk size is.
        version: The version of pisjax that last wrote to it. None if it is new or has no record.
        is_marked_complete: Whether its metadata say that nothing is left to do.
    """

    def __init__(
        self, path: str | os.PathLike, grid: Grid, dtypes: dict[str, np.dtype], record: Record
    ) -> None:
        self._zarr = require_extra("zarr", "sweep", "A sweep to Zarr")
        if not os.fspath(path) or "://" in os.fspath(path):
            raise InputError(
                f"a store must be a path on a local or mounted disk, got {path!r}", "store"
            )
        self.path, self.grid = Path(path).expanduser(), grid
        self.dtypes, self.record = dtypes, record
        self._coordinates: dict[str, np.ndarray] = dict(grid.axes)
        if "substitutes" in record:
            types = cast(dict[str, object], record["substitutes"])
            self._coordinates["type"] = np.array(list(types), np.dtypes.StringDType())
        for name in (*grid.axes, *dtypes):
            if re.search(r"[/\\]", name):
                raise InputError(
                    f"{name} cannot name an array in a store. Rename the type", "store"
                )
        self._arrays: dict[str, zarr.Array] = {}
        self.version = self._check_folder()
        layouts = [_metadata(self.path / name) for name in dtypes]
        if first := next(filter(None, layouts), None):
            chunks = first["chunk_grid"]["configuration"]["chunk_shape"]
            self.grid = Grid(grid.axes, tuple(chunks[: len(grid.axes)]))
        self.is_marked_complete = (
            all(layouts)
            and bool((_metadata(self.path) or {}).get("consolidated_metadata"))
            and self._has_axes()
        )

    def location(self, name: str = "", read_only: bool = True) -> "LocalStore":
        """The folder or one array's, for Zarr, which would take a path with `::` for URLs."""
        return self._zarr.storage.LocalStore(self.path / name, read_only=read_only)

    def _check_folder(self) -> str | None:
        """Refuse a folder that holds anything but this sweep. Return the version that wrote it."""
        if not os.path.lexists(self.path):
            return None
        if not self.path.is_dir():
            raise FileExistsError(f"{self.path} exists and is not a folder. Choose another path")
        entries = {e.name for e in self.path.iterdir() if not any(map(e.match, _LITTER))}
        root = self.path / "zarr.json"
        is_wiped = root.is_file() and not root.read_bytes().strip(b"\0")
        if not entries or (is_wiped and entries == {root.name}):
            return None
        if _metadata(self.path) is None and any(_metadata(self.path / name) for name in entries):
            # A power cut can wipe the record of a whole store. Its arrays still tell what it is.
            if entries - {root.name} == {*self._coordinates, *self.dtypes} and self._has_axes():
                return None
            raise InputError(
                f"{self.path} has lost its record, zarr.json, and its arrays are not this sweep's. "
                "They may be intact: the sweep that wrote them mends the store. For this one, "
                "choose another path",
                "store",
            )
        found = (_metadata(self.path) or {}).get("attributes")
        if not isinstance(found, dict) or "pisjax_format" not in found:
            raise FileExistsError(
                f"{self.path} holds files that are no pisjax sweep. Choose another path"
            )
        if found["pisjax_format"] != FORMAT:
            raise InputError(
                f"{self.path} is a sweep in format {found['pisjax_format']!r}, and this version of "
                f"pisjax writes format {FORMAT}. Upgrade pisjax, or choose another path",
                "store",
            )
        try:
            record = dict(json.loads(found["sweep"]))
        except (KeyError, TypeError, ValueError):
            raise self.refusal("its record cannot be read") from None
        for name in {**self.record, **record}:
            theirs, ours = (_comparable(name, x.get(name)) for x in (record, self.record))
            if name != "pisjax" and theirs != ours:
                raise self.refusal(f"it has {name} {theirs}, not {ours}")
        return str(record.get("pisjax"))

    def refusal(self, difference: str) -> InputError:
        """The error for a folder that holds another sweep, which differs in the given way."""
        advice = "Choose another path, or move that folder away"
        return InputError(f"{self.path} holds a different sweep: {difference}. {advice}", "store")

    def _has_axes(self) -> bool:
        """Whether the stored axes can be read, and are the grid's."""
        axes = self.grid.axes.items()
        return all(np.array_equal(self._read(name, ...), x, equal_nan=True) for name, x in axes)

    def check_room(self, points: int) -> None:
        """Refuse a folder that cannot be written, or that clearly cannot hold so many more."""
        folder = self.path if self.path.is_dir() else self.path.parent
        try:
            try_writing_in(folder)
        except OSError as error:
            reason = error.strerror if folder.exists() else "its folder does not exist"
            raise type(error)(f"cannot write {self.path}: {reason}") from error
        needed = points * sum(np.dtype(dtype).itemsize for dtype in self.dtypes.values())
        free = shutil.disk_usage(folder).free
        if needed > 2 * free:  # compression rarely saves more than half
            raise OSError(
                f"cannot write {self.path}: {points:,} points take about {needed / 1e9:,.1f} GB "
                f"and the disk has {free / 1e9:,.1f} GB free. Use a smaller grid or fewer fields"
            )

    def begun(self) -> list[Block]:
        """The blocks that have a file. A grid may have far too many to look for each."""
        folder = self.path / next(iter(self.dtypes)) / "c"
        keys = (file.relative_to(folder).parts for file in folder.rglob("*") if file.is_file())
        blocks = (key[: len(self.grid.axes)] for key in keys if all(map(str.isdecimal, key)))
        return sorted(tuple(map(int, block)) for block in blocks)

    def _chunk(self, name: str, block: Block) -> Path:
        """The file of a variable's block. The dimension of the types is one chunk."""
        position = (*block, 0) if self.dtypes[name].shape else block
        return self.path.joinpath(name, "c", *map(str, position))

    def read(self, block: Block) -> Variables | None:
        """A block, or None if it is missing or damaged."""
        found = {}
        for name in self.dtypes:
            found[name] = self._read(name, self.grid.region(block))
            # Zarr reads a missing chunk as NaN.
            if not self._chunk(name, block).is_file() or not found[name].size:
                return None
        return found

    def _read(self, name: str, region: tuple[slice, ...] | EllipsisType) -> np.ndarray:
        """A region of an array. It is empty if the array is damaged."""
        try:
            if name not in self._arrays:
                self._arrays[name] = self._zarr.open_array(self.location(name), mode="r")
            return np.asarray(self._arrays[name][region])
        except PermissionError:
            raise
        except Exception:  # from the checksum, the decompressor or the metadata
            return np.zeros(0)

    def open(self) -> None:
        """Create whatever is missing, the record first."""
        self._write_root()
        grid = self.grid
        for name, axis in self._coordinates.items():
            self._array(name, [name], axis.shape, axis.shape, axis.dtype)[:] = axis
        for name, dtype in self.dtypes.items():
            dimensions = [*grid.axes, "type"] if dtype.shape else [*grid.axes]
            shape, chunks = grid.shape + dtype.shape, grid.block_shape + dtype.shape
            self._arrays[name] = self._array(name, dimensions, shape, chunks, dtype.base)

    def _array(
        self,
        name: str,
        dimensions: list[str],
        shape: tuple[int, ...],
        chunks: tuple[int, ...],
        dtype: np.dtype,
    ) -> "zarr.Array":
        """An array to write to, which is created if it is missing."""
        # Through the group, Zarr would make a hard link, which FAT and many shares lack.
        folder = self.location(name, read_only=False)
        if _metadata(self.path / name) is None:
            codecs = self._zarr.codecs
            blosc = codecs.BloscCodec(cname="lz4", clevel=5, shuffle="shuffle")
            self._zarr.create_array(
                folder,
                shape=shape,
                chunks=chunks,
                dtype=dtype,
                dimension_names=dimensions,
                fill_value={"f": np.nan, "b": False}.get(dtype.kind, ""),
                compressors=[blosc, codecs.Crc32cCodec()],
                overwrite=True,
            )
        # Zarr would otherwise write no file for a chunk that is all NaN.
        return self._zarr.open_array(folder, mode="r+").with_config({"write_empty_chunks": True})

    def write(self, block: Block, values: Variables) -> None:
        """Write one block of every variable."""
        for name in self.dtypes:
            self._chunk(name, block).unlink(missing_ok=True)  # Zarr may read what it replaces
            self._arrays[name][self.grid.region(block)] = values[name]

    def close(self) -> None:
        """Mark the sweep complete, and gather its metadata so that readers open it quickly."""
        for name in (*self._coordinates, *self.dtypes):
            for draft in (self.path / name).rglob(_DRAFTS):
                draft.unlink(missing_ok=True)
        for draft in self.path.glob(_DRAFTS):
            draft.unlink(missing_ok=True)
        self._write_root(complete=True)

    def _write_root(self, complete: bool = False) -> None:
        """Replace the group's metadata in one step, keeping any attributes that the user added."""
        found = (_metadata(self.path) or {}).get("attributes", {})
        merged = found | attributes(self.record, complete)
        root: dict[str, object] = {"zarr_format": 3, "node_type": "group", "attributes": merged}
        if complete:
            # `zarr.consolidate_metadata` writes the same, but always warns, and no thread can
            # silence a warning for itself alone.
            folders = sorted(file.parent for file in self.path.glob("*/**/zarr.json"))
            members = {f.relative_to(self.path).as_posix(): _metadata(f) for f in folders}
            root["consolidated_metadata"] = {
                "kind": "inline",
                "must_understand": False,
                "metadata": {name: member for name, member in members.items() if member},
            }
        self.path.mkdir(exist_ok=True)
        replace_bytes(self.path / "zarr.json", json.dumps(root, indent=2).encode())


def _metadata(folder: Path) -> dict[str, Any] | None:
    """The JSON tree in a folder's `zarr.json`, or None if it is missing or damaged."""
    try:
        found = json.loads((folder / "zarr.json").read_bytes())
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, ValueError):
        return None
    return found if isinstance(found, dict) else None


def _comparable(name: str, entry: object) -> str:
    """A record's entry as text. The order of the axes matters, but not that of the fixed values."""
    return json.dumps(entry, sort_keys=name == "fixed")
