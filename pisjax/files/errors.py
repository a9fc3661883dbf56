"""What can be wrong with a file."""


class FileError(ValueError):
    """A file cannot be read or written. The message names the place, the cause and the remedy."""


class AmbiguousError(ValueError):
    """A cell has two readings. The doubt is about the whole file, so no row is answered."""
