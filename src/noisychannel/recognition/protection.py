"""The parts of a text that no correction may touch, whatever the channel has learned."""

import re
from collections.abc import Iterable

from noisychannel.errors import InputError

Keep = str | re.Pattern[str] | Iterable[str | re.Pattern[str]] | None

_CODE = re.compile(r"(?<![\w`])(`{1,3})[^`]+\1(?!`)")
_FENCE = re.compile(r"[\s>]*+(`{3,}+(?!.*`)|~{3,}+(?!.*~))\s*+(.*)")


def compiled_patterns(keep: Keep) -> list[re.Pattern[str]]:
    listed = [keep] if isinstance(keep, str | re.Pattern) else list(keep or ())
    patterns = []
    for pattern in listed:
        try:
            patterns.append(re.compile(pattern))
        except (re.error, TypeError) as error:
            raise InputError(f"keep: {pattern!r} is not a regular expression: {error}.") from error
    return patterns


class Protection:
    """What ``keep`` matches in a line, and Markdown's code. It follows one text from its start.

    Args:
        fences: whether a line can open a block of code. In a list of words none can.
    """

    def __init__(self, keep: list[re.Pattern[str]], fences: bool = True) -> None:
        self.has_patterns = bool(keep)
        self._patterns = keep
        self._fences = fences
        self._open_fence = ""
        self._last_line = ""

    def frozen(self, text: str) -> bytes:
        """For the next lines, a byte for each character: nonzero if it must stay."""
        frozen = bytearray(len(text))
        start = 0
        for line in text.split("\n"):
            for first, end in self._spans(line):
                frozen[start + first : start + end] = b"\1" * (end - first)
            start += len(line) + 1
        return bytes(frozen)

    def matches(self, line: str) -> list[str]:
        """The texts that ``keep`` finds in a line that stands by itself."""
        return [match[0] for pattern in self._patterns for match in pattern.finditer(line)]

    def _follow_fences(self, line: str) -> None:
        """As in CommonMark, a block ends at a bare fence of the same kind, at least as long."""
        above = self._last_line.strip()
        self._last_line = line
        match = _FENCE.match(line)
        if match is None:
            return
        fence, language = match.groups()
        if self._open_fence:
            if fence.startswith(self._open_fence) and not language:
                self._open_fence = ""
        elif language or fence[0] == "`" or not 0 < len(above) <= len(fence):  # No underline.
            self._open_fence = fence

    def _spans(self, line: str) -> list[tuple[int, int]]:
        was_open = bool(self._open_fence)
        if self._fences:
            self._follow_fences(line)
        if was_open or self._open_fence:
            return [(0, len(line))]
        patterns = [*self._patterns, _CODE] if "`" in line else self._patterns
        return [match.span() for pattern in patterns for match in pattern.finditer(line)]
