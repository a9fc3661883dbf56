"""A sweep in a Zarr store, written so that it can be killed at any moment.

Zarr replaces each file atomically, and a block is one chunk of every variable. So a block is done
exactly when all its chunk files exist, and there is no separate log to fall out of step. The
record of what is being swept is the first file written; until it exists the folder is empty.
"""

import json
import os
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from pisjax import checks
from pisjax.sweeps.devices import Values
from pisjax.sweeps.grid import Block, Grid

FORMAT = 1

_DRAFTS = "*.partial"  # what Zarr leaves of a file that it was killed writing
_ADVICE = "Choose another path, or delete that folder yourself"


def attributes(record: dict[str, Any], complete: bool) -> dict[str, Any]:
    """A sweep's attributes, in types that netCDF can hold too."""
    return {
        "pisjax_format": FORMAT,
        "method": record["method"],
        "sweep": json.dumps(record),
        "complete": int(complete),
    }


class Store:
    """The folder of one sweep. Constructing it checks the folder and writes nothing."""

    def __init__(
        self, path: str | os.PathLike, grid: Grid, dtypes: dict[str, type], record: dict[str, Any]
    ) -> None:
        self.zarr = checks.require_extra("zarr", "sweep", "A sweep to Zarr")
        if not os.fspath(path) or "://" in os.fspath(path):
            raise ValueError(f"a store must be a path on a local or mounted disk, got {path!r}")
        self.path, self.grid, self.dtypes, self.record = (
            Path(path).expanduser(),
            grid,
            dtypes,
            record,
        )
        self.arrays: dict[str, Any] = {}
        self.exists = self._holds_this_sweep()
        self.finished = False
        if self.exists:
            # A resumed sweep keeps its first blocks, whatever the chunk size or the machine now.
            first = _metadata(self.path / next(iter(dtypes)))
            if first is not None:
                shape = first["chunk_grid"]["configuration"]["chunk_shape"]
                self.grid = Grid(grid.axes, tuple(shape))
            root = _metadata(self.path) or {}
            self.finished = bool(root.get("consolidated_metadata")) and all(
                map(self.has, self.grid.blocks())
            )
        if not self.finished:
            self._check_room()

    def _holds_this_sweep(self) -> bool:
        """False for no folder or an empty one. Anything that is not this very sweep is refused."""
        if not os.path.lexists(self.path):
            return False
        if not self.path.is_dir():
            raise FileExistsError(f"{self.path} exists and is not a folder. Choose another path")
        if all(entry.match("zarr." + _DRAFTS) for entry in self.path.iterdir()):
            return False
        found = (_metadata(self.path) or {}).get("attributes")
        if not isinstance(found, dict) or "pisjax_format" not in found:
            raise FileExistsError(f"{self.path} holds files that are no pisjax sweep. {_ADVICE}")
        if found["pisjax_format"] != FORMAT:
            raise ValueError(
                f"{self.path} is a sweep in format {found['pisjax_format']!r}, and this version of "
                f"pisjax writes format {FORMAT}. {_ADVICE}"
            )
        if found.get("sweep") != json.dumps(self.record):
            difference = _difference(found.get("sweep"), self.record)
            raise ValueError(f"{self.path} holds a different sweep: {difference}. {_ADVICE}")
        return True

    def _check_room(self) -> None:
        folder = self.path if self.path.is_dir() else self.path.parent
        try:
            tempfile.NamedTemporaryFile(dir=folder, prefix="zarr.", suffix=".partial").close()
        except OSError as error:
            reason = error.strerror if folder.exists() else "its folder does not exist"
            raise type(error)(f"cannot write {self.path}: {reason}") from error
        points = self.grid.size
        if self.exists:
            points -= sum(self.grid.count(b) for b in self.grid.blocks() if self.has(b))
        needed = points * sum(np.dtype(dtype).itemsize for dtype in self.dtypes.values())
        free = shutil.disk_usage(folder).free
        if needed > 2 * free:  # compression rarely saves more than half
            raise OSError(
                f"cannot write {self.path}: {points:,} points take about {needed / 1e9:,.1f} GB "
                f"and the disk has {free / 1e9:,.1f} GB free. Use a smaller grid or fewer fields"
            )

    def has(self, block: Block) -> bool:
        """Whether a block is done. An empty file is what a power cut leaves."""
        try:
            key = os.path.join("c", *map(str, block))
            return all(os.path.getsize(os.path.join(self.path, name, key)) for name in self.dtypes)
        except FileNotFoundError:
            return False

    def open(self) -> None:
        """Create whatever is missing, the record first."""
        self._write_root()
        group = self.zarr.open_group(self.path, mode="r+", use_consolidated=False)

        def array(name: str, dims: list[str], **layout: Any) -> Any:
            if _metadata(self.path / name) is None:
                codec = self.zarr.codecs.BloscCodec(cname="lz4", clevel=5, shuffle="shuffle")
                fill = np.nan if layout["dtype"] is float else False
                group.create_array(
                    name, dimension_names=dims, fill_value=fill, compressors=codec, **layout
                )
            # Zarr would otherwise write no file for a chunk that is all NaN.
            return group[name].with_config({"write_empty_chunks": True})

        grid = self.grid
        for name, axis in grid.axes.items():
            array(name, [name], shape=axis.shape, chunks=axis.shape, dtype=float)[:] = axis
        for name, dtype in self.dtypes.items():
            layout = {"shape": grid.shape, "chunks": grid.block_shape, "dtype": dtype}
            self.arrays[name] = array(name, list(grid.axes), **layout)

    def write(self, block: Block, values: Values) -> None:
        for name, array in self.arrays.items():
            array[self.grid.region(block)] = values[name]

    def read(self, name: str, block: Block) -> np.ndarray:
        if name not in self.arrays:
            self.arrays[name] = self.zarr.open_array(self.path / name, mode="r")
        return self.arrays[name][self.grid.region(block)]

    def close(self) -> None:
        """Mark the sweep complete, and gather its metadata so that readers open it quickly."""
        for name in (*self.grid.axes, *self.dtypes):
            for draft in (self.path / name).rglob(_DRAFTS):
                draft.unlink(missing_ok=True)
        for draft in self.path.glob("zarr." + _DRAFTS):
            draft.unlink(missing_ok=True)
        self._write_root(complete=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that consolidation is not yet in Zarr's specification
            self.zarr.consolidate_metadata(self.path)

    def _write_root(self, complete: bool = False) -> None:
        """Replace the group's metadata in one step, keeping any attributes that the user added."""
        found = (_metadata(self.path) or {}).get("attributes", {})
        merged = found | attributes(self.record, complete)
        root = {"zarr_format": 3, "node_type": "group", "attributes": merged}
        self.path.mkdir(exist_ok=True)
        draft = self.path / f"zarr.{os.getpid()}.partial"
        draft.write_text(json.dumps(root, indent=2))
        draft.replace(self.path / "zarr.json")


def _metadata(folder: Path) -> dict[str, Any] | None:
    try:
        found = json.loads((folder / "zarr.json").read_bytes())
    except (FileNotFoundError, IsADirectoryError, ValueError):
        return None
    return found if isinstance(found, dict) else None


def _difference(text: Any, record: dict[str, Any]) -> str:
    """The first entry in which a store's record differs from `record`."""
    try:
        found = dict(json.loads(text))
    except (TypeError, ValueError):
        found = {}
    for name, value in record.items():
        if json.dumps(found.get(name)) != json.dumps(value):
            return f"it has {name} {json.dumps(found.get(name))}, not {json.dumps(value)}"
    return "its record cannot be read"
