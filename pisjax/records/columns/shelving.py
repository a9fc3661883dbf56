"""Which types the user wants, and the shelf on which each goes."""

from collections.abc import Iterable, Mapping, Sequence

from pisjax._support.errors import FileError, InputError
from pisjax._support.messages import Message, in_prose, named
from pisjax._support.notices import Notice, note
from pisjax._support.text import listed, quote
from pisjax.model.blood_groups import coded_group
from pisjax.model.substitutes import MAX_TYPES
from pisjax.model.type_names import is_blood_group, is_general, type_key
from pisjax.records.options import REQUEST, OneOrMore, as_list

RATE_NAMES = ("supply", "demand")
"""The rate that each of `EVENTS` makes."""


class TypesError(FileError):
    """The records have several types, and the user must say which stands in for which."""

    def __init__(self, found: str, types: Iterable[str] = ()) -> None:
        self.types = sorted(types)
        presets = (named("substitutes", name) for name in ("red-cells", "plasma", "none"))
        super().__init__(
            f"{found} {listed(self.types)}. Say with "
            + named("type_a")
            + " which one can stand in for the other, and with "
            + named("type_b")
            + " which one it stands in for. For one type alone, give the first only. For all of "
            "them, pass " + in_prose(presets, "or") + ", or your own lists"
        )

    def __reduce__(self) -> tuple[type[FileError], tuple[object, ...]]:
        return FileError, self.args


class Shelving:
    """A list of shelves, each with the names of the types that are pooled on it.

    Args:
        labels: For each shelf, the names of its types.
        letters: If the shelves go by letters, as in `type_a` and `demand_b`, a letter for each.
            Their types then need no names if a file has just one, or calls them by the letters.
            Without letters, every other type that the files have gets a shelf too.

    Attributes:
        is_named: Whether the user has named any type.
        shelves: The shelf of each type, by its `type_key`.
        absent: The named types that the files turn out not to have, if there are no letters.
    """

    def __init__(self, labels: Sequence[OneOrMore | None], letters: str = "") -> None:
        self.labels, self.letters = [tuple(as_list(names)) for names in labels], letters
        self.is_named, self._named = any(self.labels), len(self.labels)
        self.shelves: dict[str, int] = {}
        self.absent: list[str] = []
        if letters and self.is_named and not self.labels[0]:
            raise InputError(
                self.option(1) + " needs " + self.option(0) + ". Name both types, or one as A"
            )
        for shelf, names in enumerate(self.labels if self.is_named else letters):
            for name in names:
                if (first := self.shelves.setdefault(type_key(name), shelf)) != shelf:
                    both = self.option(first) + " and " + self.option(shelf)
                    raise InputError(
                        f"type {quote(name)} cannot be both " + both, str(self.option(shelf))
                    )
            if letters and self.is_named and names:  # a flag's commas may be a part of one name
                self.shelves.setdefault(type_key(",".join(names)), shelf)

    def option(self, shelf: int = 0) -> Message:
        """The argument that names a shelf's types."""
        return named(f"type_{self.letters[shelf]}" if self.letters else "substitutes")

    @property
    def options(self) -> Message:
        """The arguments that name the shelves' types, for a message."""
        return in_prose(dict.fromkeys(map(self.option, range(len(self.labels)))))

    @property
    def has_several(self) -> bool:
        """Whether the user has named types for more than one shelf."""
        return sum(map(bool, self.labels)) > 1

    def names(self, type_: str | None) -> bool:
        """Whether this is the name of one of the shelves' types."""
        return type_key(type_ or "") in self.shelves

    def admit(self, type_: str) -> None:
        """Give a type that a file has a shelf, if all types get one and it has none yet."""
        if self.letters or self.names(type_):
            return
        if len(self.labels) == MAX_TYPES:
            raise FileError(
                f"the records have more than {MAX_TYPES} types, which is the limit. Keep some "
                "with " + named("where")
            )
        self.shelves[type_key(type_)] = len(self.labels)
        self.labels.append((type_key(type_).upper() if is_blood_group(type_) else type_,))

    def add_spelling(self, spelling: str, type_: str) -> None:
        """Put what the files call `spelling` on the shelf of a type that has one."""
        self.shelves[type_key(spelling)] = self.shelves[type_key(type_)]

    @property
    def pools_rh(self) -> bool:
        """Whether all types get a shelf, and are to go without their Rh, as the named ones do."""
        return not self.letters and not any(name[-1:] in "+-" for name in self.shelves)

    def shelf(self, type_: str) -> int | None:
        """Where a type goes. If none are named, a file's only type is the first shelf's."""
        return self.shelves.get(type_key(type_), None if self.is_named else 0)

    def stream_name(self, stream: int) -> str:
        """A stream's name for a message: `demand_a`, or `demand for O-`."""
        shelf, event = divmod(stream, 2)
        if self.letters:
            return f"{RATE_NAMES[event]}_{self.letters[shelf]}"
        rate = "demand for" if event == REQUEST else "supply of"
        return f"{rate} {', '.join(self.labels[shelf])}"

    def settle(
        self, met: Mapping[str, str], is_lettered: bool, files: Sequence[str], notices: list[Notice]
    ) -> list[tuple[str, ...]]:
        """The names on each shelf that there is.

        Args:
            met: The files' types, by their keys.
            is_lettered: Whether their headings name the shelves, as `demand_b` does.
            files: Their names.
            notices: Gains what is assumed.
        """
        verb = "have" if len(files) > 1 else "has"
        have = f"{in_prose(files)} {verb} the types"
        found = f"{have} {listed(sorted(met.values()))}"
        if not self.letters:
            self._find_absent(met, found)
            return self.labels
        used = [shelf for shelf, letter in enumerate(self.letters) if is_lettered and letter in met]
        if self.is_named:
            if met and not is_lettered:
                self._require_named_types(met, found)
            used += [shelf for shelf, names in enumerate(self.labels) if names]
            return self.labels[: max(used) + 1]
        if len(met) > 1 and set(met) != set(self.letters):
            raise TypesError(have, met.values())
        if len(met) > 1 and not is_lettered:
            text = "With no " + self.option() + ", the type named A is taken to stand in for B."
            notices.append(note("types", text))
        if len(met) > 1 or is_lettered:
            shelves = max(len(met), max(used, default=0) + 1)
            return [() for _ in range(shelves)]
        return [tuple(name for name in met.values() if not is_general(name))]

    def _find_absent(self, met: Mapping[str, str], found: str) -> None:
        """Fill in `absent`, and refuse files with none of the named types and no blood group."""
        present = {self.shelves.get(name) for name in met}
        self.absent = [names[0] for shelf, names in enumerate(self.labels) if shelf not in present]
        has_groups = any(is_blood_group(name) or coded_group(name) for name in met)
        if len(self.absent) == self._named and not has_groups:
            raise FileError(f"{found}, and none of those that " + self.option() + " names")

    def _require_named_types(self, met: Mapping[str, str], found: str) -> None:
        """Refuse a name that the files lack, unless its shelf's names are one name with commas."""
        for shelf, names in enumerate(self.labels):
            if len(names) > 1 and (whole := met.get(type_key(",".join(names)))):
                self.labels[shelf] = names = (whole,)
            for name in names:
                if type_key(name) not in met:
                    raise FileError(
                        f"{found}, and not {quote(name)}, which " + self.option(shelf) + " names"
                    )
