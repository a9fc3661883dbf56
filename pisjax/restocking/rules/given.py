"""A rule that a user gives, and the reading of records for it."""

import dataclasses
import os
from collections.abc import Mapping

from pisjax._support.errors import InputError
from pisjax._support.messages import Message, Name, message_of, named
from pisjax._support.writing import Path
from pisjax.records.groups import read_groups
from pisjax.records.options import RecordOptions
from pisjax.records.sources import Sources
from pisjax.records.streams import Records
from pisjax.restocking.rules.loading import RuleTable
from pisjax.restocking.rules.read_as import with_saved_keywords
from pisjax.restocking.rules.rule import RestockingRule


class GivenRule:
    """A rule, or a table that may hold the rules of several sites.

    Args:
        options: The user's options for the records. Their `where` and `by` choose among sites.
    """

    def __init__(self, rule: RestockingRule | Path, options: RecordOptions) -> None:
        if not isinstance(rule, RestockingRule | str | os.PathLike):
            raise TypeError(f"rule must be a pisjax.RestockingRule or a file's path, got {rule!r}")
        self._options = options
        self._source = rule if isinstance(rule, RestockingRule) else RuleTable(rule, options)

    def of(self, group: Mapping[str, str]) -> RestockingRule:
        """The rule for one of the groups of `by`, or with no group the only one."""
        if isinstance(self._source, RestockingRule):
            return self._source
        return self._source.rule_of(site_of(self._options) | dict(group))

    def read(self, records: Sources) -> tuple[list[Records], RecordOptions]:
        """Each group's records, read as the rule's own were, and the options that did that."""
        rule, options = self._first_rule(), self._options
        has_own_types = bool(options.substitutes or options.type_a or options.type_b)
        options, notices = with_saved_keywords(options, rule.read_as or {}, records)
        if rule.allow_incompatible and not has_own_types:
            options = dataclasses.replace(options, allow_incompatible=True)
        takes_lists = len(rule.types) > 1 and not (options.substitutes or options.type_a)
        if takes_lists:
            lists = dict.fromkeys(rule.types, ()) | dict(rule.substitutes or {})
            options = dataclasses.replace(options, substitutes=lists)
        try:
            each = read_groups(records, options, allows_circles=True, component=rule.component)
        except InputError as error:
            message = _blaming_the_rule(error) if takes_lists else message_of(error)
            raise type(error)(Message(message, *(". " + x.message for x in notices))) from None
        return [dataclasses.replace(x, notices=[*notices, *x.notices]) for x in each], options

    def _first_rule(self) -> RestockingRule:
        """The sites of one table were read alike, so any of their rules says how."""
        if isinstance(self._source, RestockingRule):
            return self._source
        return self._source.first_rule(self._options.group_headings, site_of(self._options))


def site_of(options: RecordOptions) -> dict[str, str]:
    """The columns of which `where` keeps a single value, and those values."""
    return {heading: kept[0] for heading, kept in options.filters.items() if len(kept) == 1}


def _blaming_the_rule(error: InputError) -> Message:
    """A message that does not name a flag for the types and substitutes that the rule gave."""
    parts = [
        named("rule") if isinstance(x, Name) and x.keyword in ("substitutes", "types") else x
        for x in message_of(error).parts
    ]
    return Message(*parts)
