"""Transcripts with an utterance id on each line: first in Kaldi's ``text``, last in NIST's trn."""

import re
from collections.abc import Iterator, Sequence

from noisychannel.readers.entries.entry import Entry, EntryFormat, Line
from noisychannel.readers.lines import TextFile

_ID = re.compile(
    r"""
      (?=.*[_/].) (?=.*[0-9_]) [\w.:#/+-]{3,}   # spk_a, wav/12.wav
    | (?=.*[0-9]) (?=.{6}) [\w.]*(?:-[\w.]*)+   # 1089-134686-0000
    | [^\W\d]+ [0-9]+ [a-z]?                    # utt7
    | 0[0-9]+ | [0-9]{6,}                       # 007, 4320211
    | (?=.*[0-9].*[0-9]) \w{8,}                 # 4k0c0301
    """,
    re.VERBOSE,
)
_MOST = 0.8
_FEWEST_COUNTED = 3
_MOST_VERSIONS = 20  # Of each utterance, as in a list of the n best.
_FEWEST_WITH_TEXT = 0.1


def _count_the_lines(keys: Sequence[str]) -> bool:
    """Whether they are 1, 2, 3 and so on, with few gaps. Years and house numbers are not."""
    numbers = {int(key) for key in keys if key.isdecimal() and len(key) < 10}
    if len(numbers) < max(_FEWEST_COUNTED, _MOST * len(keys)):
        return False
    return min(numbers) <= 1 and len(numbers) >= _MOST * max(numbers)


def look_like_ids(keys: Sequence[str]) -> bool:
    """Whether most have an id's shape, and are not all the same few. One is never enough."""
    shaped = [key for key in keys if _ID.fullmatch(key)]
    distinct = len(set(shaped))
    if distinct > 1 and len(shaped) >= _MOST * len(keys):
        return distinct * _MOST_VERSIONS >= len(shaped)
    return _count_the_lines(keys)


class _OneLineEach(EntryFormat):
    """``line`` matches a whole line, with the groups ``key`` and ``text``."""

    line: re.Pattern[str]
    is_guessed = True
    comment: tuple[str, ...] = ()

    def fits(self, sample: Sequence[str], by_name: bool) -> bool:
        lines = [line for line in sample if not line.startswith(self.comment)]
        matches = [match for match in map(self.line.fullmatch, lines) if match]
        if not matches or len(matches) < _MOST * len(lines):
            return False
        keys = [match["key"] for match in matches]
        if sum(bool(match["text"]) for match in matches) < _FEWEST_WITH_TEXT * len(matches):
            return False
        return look_like_ids(keys) or (by_name and self._may_be_ids(keys))

    def _may_be_ids(self, keys: list[str]) -> bool:
        """A file called ``text`` may well be one, so its ids must be more than words."""
        return len(set(keys)) == len(keys) and not all(map(str.isalpha, keys))

    def entries(self, file: TextFile, lines: Iterator[Line]) -> Iterator[Entry]:
        for line in lines:
            if not line.text.strip() or line.text.startswith(self.comment):
                yield Entry(None, "", (line,))
                continue
            match = self.line.fullmatch(line.text)
            if match is None:
                yield Entry(None, line.text, (line,))
            else:
                yield Entry(match["key"], match["text"], (line,))

    def with_text(self, entry: Entry, text: str) -> list[str]:
        line = entry.lines[0].text
        match = self.line.fullmatch(line)
        if match is None:
            return [text]
        return [line[: match.start("text")] + text + line[match.end("text") :]]


class Kaldi(_OneLineEach):
    name = "kaldi"
    title = "a Kaldi text file"
    suffixes = ("text",)  # Its whole name.
    line = re.compile(r"\s*+(?P<key>\S++)\s*+(?P<text>(?:.*\S)?)\s*", re.DOTALL)


class Trn(_OneLineEach):
    """Sphinx's decoders put a score after the id."""

    name = "trn"
    title = "a trn file"
    suffixes = (".trn",)
    line = re.compile(
        r"\s*+(?P<text>(?:.*\S)?)\s*+\((?P<key>[^()\s]++)(?: -?[0-9.]+)?\)\s*", re.DOTALL
    )
    comment = (";;",)

    def _may_be_ids(self, keys: list[str]) -> bool:
        return True
