"""Between a word as it is written and as a model reads it."""

import unicodedata
from collections.abc import Container

import regex
from rapidfuzz.distance import Levenshtein

from noisychannel.text.case import Case, CaseRules
from noisychannel.text.tokens import BROKEN_WORD_JOINT

APOSTROPHE = "'"
_CURLY_APOSTROPHE = "’"
_MAY_BE_HIDDEN = regex.compile(rf"{BROKEN_WORD_JOINT}|[\p{{M}}\p{{Cf}}]")


class Orthography:
    """Reads words for a model, and writes its corrections back in the writer's own way.

    A reading is composed (NFC). It hides the hyphen and line break inside a word that is broken
    across lines, and the marks that the models have never seen, such as optional vowel signs.

    Args:
        known: the characters that the channel or the source has.
    """

    def __init__(self, case: CaseRules, known: Container[str]) -> None:
        self.case = case
        self._known = known
        self._straightens = _CURLY_APOSTROPHE not in known

    def reading(self, written: str) -> str:
        """In its own case, with one character for each visible one."""
        if written.isascii() and "\n" not in written:
            return written
        visible = "".join(unit[0] for unit in self._units(written) if unit[0])
        return visible.replace(_CURLY_APOSTROPHE, APOSTROPHE) if self._straightens else visible

    def _units(self, written: str) -> list[tuple[str, str]]:
        """Each visible character with the hidden ones after it. The first has no visible one."""
        text = unicodedata.normalize("NFC", written)
        units = [("", "")]
        done = 0
        for match in _MAY_BE_HIDDEN.finditer(text):
            if match[0] not in self._known:
                units += [(character, "") for character in text[done : match.start()]]
                visible, hidden = units.pop()
                units.append((visible, hidden + match[0]))
                done = match.end()
        return units + [(character, "") for character in text[done:]]

    def rewrite(self, written: str, clean: str, case: Case | None) -> str:
        """``written`` with its reading changed to ``clean``.

        The characters that stay keep their form, and hidden ones keep their places.

        Args:
            case: the pattern to lay over ``clean``. None takes its case as it is.
        """
        (_, leading), *units = self._units(written)
        old = self.reading(written)
        new = list(clean)
        if case is not None:
            new = self.case.laid_over(case, clean)
            old = self.case.lower(old)
            clean = self.case.lower(clean)
        parts = [leading]
        for tag, start, end, new_start, new_end in Levenshtein.opcodes(old, clean).as_list():
            if tag == "insert":
                parts += new[new_start:new_end]
            elif tag == "delete":
                parts += [_joint(hidden) for _, hidden in units[start:end]]
            else:
                for (visible, hidden), character in zip(
                    units[start:end], new[new_start:new_end], strict=True
                ):
                    same_case = visible.isupper() == character.isupper() or visible == "ß"
                    stays = tag == "equal" and (same_case or case is Case.MIXED)
                    parts += [visible if stays else character, hidden]
        return _in_style_of(written, "".join(parts))


def _joint(hidden: str) -> str:
    """What must survive of the hidden characters after a deleted one: a line break."""
    return hidden if "\n" in hidden else ""


def _in_style_of(written: str, text: str) -> str:
    """Decomposed if the written word was."""
    if written.isascii() or unicodedata.is_normalized("NFC", written):
        return text
    return unicodedata.normalize("NFD", text)
