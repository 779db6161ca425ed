"""Hunspell's ``.aff`` file, as far as it says which simple words there are.

A *flag* on a stem names a class of affixes that it takes, or gives it a property. A class is a
header and its rules, with ``PFX`` in place of ``SFX`` for prefixes::

    SFX    flag    Y if it combines with the other side's affixes    the number of rules
    SFX    flag    what to strip    what to add[/the result's flags]    [condition]
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from noisychannel.errors import warn
from noisychannel.readers.delimited import Row
from noisychannel.readers.lines import TextFile

FlagSet = frozenset[str]

_PREFIX = "PFX"
_SUFFIX = "SFX"
_NOTHING = "0"
_FLAG_TYPES = ("", "utf-8", "long", "num")
_CONDITION_PART = re.compile(r"\[(?P<negated>\^?)(?P<members>[^\]]*)\]|(?P<single>.)")
_NUMBER = re.compile(r"[0-9]{1,9}")
_APOSTROPHE = "'"


class Affix(NamedTuple):
    is_prefix: bool
    strip: str
    add: str
    condition: re.Pattern[str]  # On the word's first or last characters, before stripping.
    condition_length: int
    crosses: bool  # Whether it combines with affixes of the other side.
    flags: FlagSet  # Its continuation classes and properties.


def _condition_part(part: re.Match[str]) -> str:
    """A character, a dot or a set as a regular expression. A dash in a set is only a dash."""
    if part["single"]:
        return "." if part["single"] == "." else re.escape(part["single"])
    if not part["members"]:
        return "." if part["negated"] else "(?!)"
    return f"[{part['negated']}{re.escape(part['members'])}]"


def _is_class_header(cells: Sequence[str]) -> bool:
    _, _, crosses, size, *_ = cells
    return crosses in ("Y", "N") and _NUMBER.fullmatch(size) is not None


class AffixFile:
    """The rules and the settings.

    Attributes:
        prefixes, suffixes: the rules of each flag.
        need_affix, forbidden, only_in_compound, circumfix: the flag of that property, or None.
        full_strip: whether a rule may strip a whole word.
        complex_prefixes: whether a word takes two prefixes and one suffix, and not the reverse.
    """

    def __init__(self, file: TextFile, rows: Sequence[Row], is_utf8: bool) -> None:
        self._file = file
        self._is_utf8 = is_utf8
        self._rows: dict[str, list[Row]] = defaultdict(list)  # By their first field.
        for row in rows:
            self._rows[row.cells[0]].append(row)
        self._flag_type = self._read_flag_type()
        self._aliases = [frozenset(self._split("".join(cells[:1]))) for cells in self._table("AF")]
        self._ignored = str.maketrans("", "", self._setting("IGNORE"))
        self._conversions = self._read_conversions()
        longest_first = sorted(self._conversions, key=len, reverse=True)
        self._convertible = re.compile("|".join(map(re.escape, longest_first)))

        self.need_affix = self._property("NEEDAFFIX") or self._property("PSEUDOROOT")
        self.forbidden = self._property("FORBIDDENWORD")
        self.only_in_compound = self._property("ONLYINCOMPOUND")
        self.circumfix = self._property("CIRCUMFIX")
        self.full_strip = bool(self._rows["FULLSTRIP"])
        self.complex_prefixes = bool(self._rows["COMPLEXPREFIXES"])
        self.prefixes = self._read_classes(_PREFIX)
        self.suffixes = self._read_classes(_SUFFIX)

    def flags(self, written: str, file: TextFile, line: int) -> FlagSet:
        """Those after a slash, on a line of this file or of the dictionary."""
        if not (self._aliases and written):
            return frozenset(self._split(written))
        if not _NUMBER.fullmatch(written) or int(written) > len(self._aliases):
            raise file.error(
                line,
                f"the flags {written!r:.30} are not the number of an AF line in "
                f"{self._file.name}. Use the .dic and .aff files of one dictionary.",
            )
        return self._aliases[int(written) - 1] if int(written) else frozenset()

    def without_ignored(self, text: str) -> str:
        return text.translate(self._ignored) if self._ignored else text

    def as_written(self, word: str) -> str:
        """A dictionary may spell its words in a code of its own, which ``OCONV`` undoes."""
        if not self._conversions:
            return word
        return self._convertible.sub(lambda match: self._conversions[match[0]], word)

    def _setting(self, name: str) -> str:
        values = (row.cells[1] for row in self._rows[name] if len(row.cells) > 1)
        return next(values, "")

    def _table(self, name: str) -> list[list[str]]:
        """The fields after the name, without the first row, which counts the others."""
        return [row.cells[1:] for row in self._rows[name][1:]]

    def _property(self, name: str) -> str | None:
        return next(iter(self._split(self._setting(name))), None)

    def _read_flag_type(self) -> str:
        flag_type = self._setting("FLAG").lower()
        if flag_type not in _FLAG_TYPES:
            raise self._file.error(self._rows["FLAG"][0].line, "FLAG must be long, num or UTF-8.")
        return flag_type

    def _read_conversions(self) -> dict[str, str]:
        # Some dictionaries curl every apostrophe, which is a matter of style and not of spelling.
        pairs = (cells[:2] for cells in self._table("OCONV") if len(cells) > 1)
        return {coded: written for coded, written in pairs if coded != _APOSTROPHE}

    def _split(self, written: str) -> list[str]:
        if self._flag_type == "num":
            return [number.lstrip("0") for number in _NUMBER.findall(written)]
        if self._flag_type != "long":
            return list(written)
        if self._is_utf8:  # A long flag is two bytes.
            written = written.encode(errors="surrogateescape").decode("latin-1")
        return [written[at : at + 2] for at in range(0, len(written), 2)]

    def _read_classes(self, side: str) -> dict[str, list[Affix]]:
        classes: dict[str, list[Affix]] = defaultdict(list)
        crosses: dict[str, bool] = {}
        awaited: dict[str, int] = defaultdict(int)  # How many rules each header still promises.
        for row in self._rows[side]:
            flags = self._split(row.cells[1]) if len(row.cells) > 3 else []
            if not flags:
                raise self._file.error(row.line, f"expected {side}, a flag and two more fields.")
            flag = flags[0]
            if awaited[flag] <= 0 and _is_class_header(row.cells):
                crosses[flag] = row.cells[2] == "Y"
                awaited[flag] = int(row.cells[3])
            elif flag in crosses:
                classes[flag].append(self._read_rule(row, crosses[flag]))
                awaited[flag] -= 1
            else:
                raise self._file.error(
                    row.line, f"expected a header before the rule: {side}, a flag, Y or N, a count."
                )
        if any(count > 0 for count in awaited.values()):
            warn(f"{self._file.name} has fewer {side} rules than it says, so it may be cut short.")
        return dict(classes)

    def _read_rule(self, row: Row, crosses: bool) -> Affix:
        side, _, strip, addition, *rest = row.cells
        add, _, flags = addition.partition("/")
        condition = rest[0] if rest and not rest[0].startswith("#") else "."
        parts = [_condition_part(part) for part in _CONDITION_PART.finditer(condition)]
        return Affix(
            is_prefix=side == _PREFIX,
            strip="" if strip == _NOTHING else strip,
            add="" if add == _NOTHING else self.without_ignored(add),
            condition=re.compile("".join(parts)),
            condition_length=len(parts),
            crosses=crosses,
            flags=self.flags(flags, self._file, row.line),
        )
