"""A document as one run of letters, in which line breaks and spaces only mark the joints."""

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

# The kinds of joint between two letters.
TIGHT, SPACE, BREAK = range(3)

# No letter folds to white space, so these codes are free.
WALL = ord("\t")
_WHITE = " "
_MARK = "\v"


def _code_points(text: str) -> NDArray[np.uint32]:
    return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.uint32)


def _folded(character: str) -> str:
    """Without case, accents or ligatures, in which two versions often differ throughout."""
    if character.isspace():
        return _WHITE
    parts = unicodedata.normalize("NFKD", character).casefold()
    bases = (part for part in parts if not part.isspace() and not unicodedata.combining(part))
    return "".join(bases) or _MARK


class Letters(NamedTuple):
    """Some of a document's letters. Joint n is before letter n, and the last is after them all.

    Attributes:
        codes: each letter's folded code point, or ``WALL`` for a stretch that was left out.
        joints: each joint's kind.
        origins: each joint's number in the whole document.
    """

    codes: NDArray[np.uint32]
    joints: NDArray[np.uint8]
    origins: Integers

    def spelled(self) -> str:
        return self.codes.tobytes().decode("utf-32-le", "surrogatepass")

    def without(self, left_out: Mask) -> "Letters":
        """With one wall in place of each stretch of these letters."""
        kept = np.ones(len(self.joints), bool)
        kept[1:-1] = ~(left_out[1:] & left_out[:-1])
        codes = np.where(left_out, np.uint32(WALL), self.codes)
        return Letters(codes[kept[:-1]], self.joints[kept], self.origins[kept])


class LetterSpan(NamedTuple):
    """The joints around a pair's letters in each version. The clean ones are in one line."""

    clean_start: int
    clean_stop: int
    noisy_start: int
    noisy_stop: int

    @property
    def size(self) -> int:
        return max(self.clean_stop - self.clean_start, self.noisy_stop - self.noisy_start)


class LetteredText:
    """A document's text, and where its letters are in it.

    Attributes:
        text: the lines, joined by line ends.
        letters: all but the white space. A combining mark is a part of the letter before it.
        lines: for each joint, the index of the next letter's line.
        starts: for each joint, the offset of the next letter in the text.
        stops: for each joint, the offset just past the letter before.
        line_starts: the offset of each line, and of one more.
    """

    def __init__(self, lines: Sequence[str]) -> None:
        self.text = "\n".join(lines)
        self.line_starts = np.cumsum([0, *(len(line) + 1 for line in lines)])
        codes, offsets = self._folded_text()
        white = codes == ord(_WHITE)
        after_white = np.append(True, white)[:-1]
        visible = np.flatnonzero(~white)
        is_letter = ((codes != ord(_MARK)) | after_white)[visible]
        # Each joint, as the number of visible codes before it.
        before = np.flatnonzero(np.append(is_letter, True))
        self.starts = np.append(offsets[visible], len(self.text) + 1)[before]
        self.stops = np.minimum(np.append(0, offsets[visible] + 1)[before], self.starts)
        self.lines = np.searchsorted(self.line_starts, self.starts, "right") - 1
        joints = np.full(len(before), TIGHT, np.uint8)
        joints[self.stops < self.starts] = SPACE
        joints[np.diff(self.lines, prepend=-1) > 0] = BREAK
        self.letters = Letters(codes[visible[is_letter]], joints, np.arange(len(joints)))

    def _folded_text(self) -> tuple[NDArray[np.uint32], Integers]:
        """The folded code points, and the offset of the character that each comes from."""
        folds = {ord(character): _folded(character) for character in set(self.text)}
        sizes = np.zeros(max(folds, default=0) + 1, np.uint8)
        sizes[list(folds)] = [len(fold) for fold in folds.values()]
        offsets = np.repeat(np.arange(len(self.text)), sizes[_code_points(self.text)])
        return _code_points(self.text.translate(folds)), offsets

    def start(self, joint: int, with_margin: bool) -> int:
        """The offset of the text after a joint, or of its line with any indentation."""
        return int(self.line_starts[self.lines[joint]] if with_margin else self.starts[joint])

    def stop(self, joint: int, with_margin: bool) -> int:
        """The offset just past the text before a joint, or past its line's trailing space."""
        if with_margin:
            return int(self.line_starts[self.lines[joint - 1] + 1]) - 1
        return int(self.stops[joint])


def stretches(size: int, starts: Integers, stops: Integers) -> Mask:
    """Which of ``size`` letters are in any of these ranges."""
    changes = np.bincount(starts, minlength=size + 1) - np.bincount(stops, minlength=size + 1)
    return np.cumsum(changes[:size]) > 0
