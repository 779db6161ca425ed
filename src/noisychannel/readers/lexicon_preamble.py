"""What may stand above a list of words: comments, or the header of Aspell's personal list."""

import re

from noisychannel.errors import warn
from noisychannel.readers.lexicon_columns import names_word_and_count
from noisychannel.readers.lexicon_lookalikes import KEEP_WHOLE_LINES
from noisychannel.readers.lines import TextFile

_ASPELL_HEADER = re.compile(r"personal_ws-\d\S* .*")
# A space and letters must follow the mark, since ``#tag`` and ``# 12`` are entries.
_COMMENT = re.compile(r"(?:#+|//) +[^\t]*[^\W\d][^\t]*")
_BARE_MARK = re.compile(r"#+|//")


def _last_comment_line(lines: list[str]) -> int:
    """Its number, or 0. A bare mark is a comment only among comments, and otherwise an entry."""
    last = 0
    for number, line in enumerate(map(str.strip, lines), 1):
        is_comment = _COMMENT.fullmatch(line) and not names_word_and_count(line.split())
        if is_comment or (last and _BARE_MARK.fullmatch(line)):
            last = number
        elif line and not _BARE_MARK.fullmatch(line):
            break
    return last


def without_preamble(file: TextFile, lines: list[str]) -> list[str]:
    """Its lines become blank, so that the others keep their numbers."""
    if lines and _ASPELL_HEADER.fullmatch(lines[0].strip()):
        return ["", *lines[1:]]
    last = _last_comment_line(lines)
    if last:
        warn(f"{file.name}: the comments up to line {last} were left out. {KEEP_WHOLE_LINES}")
    return [""] * last + lines[last:]
