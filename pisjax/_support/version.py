"""The version that stores record and `--version` prints."""

import functools
from importlib import metadata


@functools.cache
def version() -> str:
    """The installed version, or "unknown" in a checkout that was never installed."""
    try:
        return metadata.version("pisjax")
    except metadata.PackageNotFoundError:
        return "unknown"


__version__ = version()
