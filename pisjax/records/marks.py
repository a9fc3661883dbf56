"""Rows whose text says that their units are no demand or supply, as `Expired` or `Balance b/f`.

Free text can mean anything, so such rows are left out only if the user says so.
"""

import re

import numpy as np

from pisjax.files.text import listed, quote
from pisjax.records.options import IGNORE, REQUEST, event_named
from pisjax.records.sources import Reading, Source
from pisjax.records.vocabulary import OTHER, Vocabulary

_YES = re.compile("y|yes|true|x", re.IGNORECASE)


def heed_marks(source: Source, vocabulary: Vocabulary, reading: Reading) -> None:
    """Leave out the rows with a word that the user ignores, and warn of other marked ones."""
    entries = source.entries
    for split in entries.splits.values():
        texts = [split.heading if _YES.fullmatch(value) else value for value in split.values]
        is_counted = (entries.stream != OTHER) & (entries.units > 0)
        if len(source.layout.register) > 1:  # a bag that expired was received all the same
            is_counted &= entries.stream % 2 == REQUEST
        ignored = is_counted & np.array([*map(vocabulary.ignores, texts)])[split.codes]
        if ignored.any():
            entries.stream[ignored] = OTHER
            reading.notes.append(
                f"Units with {listed(split.among(ignored))} in column {quote(split.heading)} are "
                "left out."
            )
        words = np.array([vocabulary.mark_in(text) for text in texts])
        marked = is_counted & ~ignored & (words != "")[split.codes]
        if marked.any():
            found = dict.fromkeys(words[np.unique(split.codes[marked])].tolist())
            reading.doubts.append(
                f"{entries.units[marked].sum():,.0f} units with {listed(split.among(marked), 3)} "
                f"in column {quote(split.heading)} of {source.name} are counted. If they are no "
                "demand or supply, leave them out with " + event_named(IGNORE, *found) + "."
            )
