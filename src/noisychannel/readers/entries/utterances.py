"""Transcripts with an utterance id on each line: first in Kaldi's ``text``, last in NIST's trn."""

import re
from collections.abc import Iterator, Sequence

from noisychannel.readers.entries.entry import Entry, EntryFormat, Line
from noisychannel.readers.lines import TextFile

_ID = re.compile(r"(?=.*[0-9_])\w[\w.:#/+-]*(?<![.:])")
_NEARLY_ALL = 0.9
_FEWEST_NUMBERED = 3  # Lines, before bare numbers are taken for ids.


def look_like_ids(keys: Sequence[str]) -> bool:
    """Whether nearly all have a digit or an underscore, and most are different."""
    shaped = [key for key in keys if _ID.fullmatch(key)]
    if len(keys) < _FEWEST_NUMBERED and not any(map(str.isalpha, "".join(keys))):
        return "-" in keys[0] or "_" in keys[0]
    return len(shaped) >= _NEARLY_ALL * len(keys) and 4 * len(set(shaped)) > len(shaped)


class _OneLineEach(EntryFormat):
    """``line`` matches a whole line, with the groups ``key`` and ``text``."""

    line: re.Pattern[str]
    expected: str
    comment: tuple[str, ...] = ()

    def fits(self, sample: Sequence[str], by_name: bool) -> bool:
        lines = [line for line in sample if not line.startswith(self.comment)]
        matches = [match for match in map(self.line.fullmatch, lines) if match]
        if not matches or len(matches) < _NEARLY_ALL * len(lines):
            return False
        keys = [match["key"] for match in matches]
        with_words = [match for match in matches if any(map(str.isalpha, match["text"]))]
        if 2 * len(with_words) < len(matches):
            return False
        return look_like_ids(keys) or (by_name and len(set(keys)) == len(keys))

    def entries(self, file: TextFile, lines: Iterator[Line]) -> Iterator[Entry]:
        for line in lines:
            if not line.text.strip() or line.text.startswith(self.comment):
                yield Entry(None, "", (line,))
                continue
            match = self.line.fullmatch(line.text)
            if match is None:
                raise file.error(
                    line.number, f"expected {self.expected}. For plain text, use --form lines."
                )
            yield Entry(match["key"], match["text"], (line,))

    def with_text(self, entry: Entry, text: str) -> list[str]:
        line = entry.lines[0].text
        match = self.line.fullmatch(line)
        assert match is not None
        return [line[: match.start("text")] + text + line[match.end("text") :]]


class Kaldi(_OneLineEach):
    name = "kaldi"
    title = "a Kaldi text file"
    suffixes = ("text",)  # Its whole name.
    line = re.compile(r"\s*+(?P<key>\S++)\s*+(?P<text>(?:.*\S)?)\s*", re.DOTALL)
    expected = "an id and then its words"


class Trn(_OneLineEach):
    """Sphinx's decoders put a score after the id."""

    name = "trn"
    title = "a trn file"
    suffixes = (".trn",)
    line = re.compile(
        r"\s*+(?P<text>(?:.*\S)?)\s*+\((?P<key>[^()\s]++)(?: -?[0-9.]+)?\)\s*", re.DOTALL
    )
    expected = "words and then (an id)"
    comment = (";;",)
