"""Case as a pattern that is laid over a word, in any language."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass

# Python lowers İ to two code points, which would put a word out of step with its written form.
_LOWER = str.maketrans({"İ": "i"})
_TURKIC_LOWER = str.maketrans({"İ": "i", "I": "ı"})
_TURKIC_UPPER = str.maketrans({"i": "İ"})
_WITHOUT_TONOS = str.maketrans("ΆΈΉΊΌΎΏ", "ΑΕΗΙΟΥΩ")  # Greek in capitals has no accents.
_TURKIC_SHARE = 0.1  # Of dotless i for each dotted one. Turkish has about 0.6.


class Case(enum.Enum):
    LOWER = enum.auto()  # Also a word in a script without case.
    CAPITALISED = enum.auto()  # Also a single capital.
    UPPER = enum.auto()
    MIXED = enum.auto()


def case_of(text: str) -> Case:
    capitals = 0 if text.islower() else sum(map(str.isupper, text))
    if not capitals:
        return Case.LOWER
    if capitals > 1:
        # ß has no capital in common use.
        return Case.UPPER if text.replace("ß", "").isupper() else Case.MIXED
    first_letter = next((character for character in text if character.isalpha()), "")
    return Case.CAPITALISED if first_letter.isupper() else Case.MIXED


@dataclass(frozen=True)
class CaseRules:
    """Unicode's mappings, which differ for Turkish and Azeri: there i keeps its dot as İ."""

    turkic: bool = False

    @staticmethod
    def for_letters(frequencies: Mapping[str, float]) -> "CaseRules":
        """The rules for a language with these letters. A few borrowed names do not change them."""
        dotless = frequencies.get("ı", 0.0)
        return CaseRules(turkic=dotless > _TURKIC_SHARE * frequencies.get("i", 0.0))

    @staticmethod
    def for_text(text: str) -> "CaseRules":
        return CaseRules.for_letters({letter: text.count(letter) for letter in "ıi"})

    def lower(self, text: str) -> str:
        """It has as many characters as ``text``."""
        if text.isascii() and not self.turkic:
            return text.lower()
        return text.translate(_TURKIC_LOWER if self.turkic else _LOWER).lower()

    def upper(self, text: str) -> str:
        return (text.translate(_TURKIC_UPPER) if self.turkic else text).upper()

    def capitalised(self, text: str) -> str:
        if text.isascii() and text.islower() and text[0].isalpha():
            return self.upper(text[0]) + text[1:]
        return "".join(self.laid_over(Case.CAPITALISED, text))

    def laid_over(self, case: Case, text: str) -> list[str]:
        """Each character of ``text`` in that pattern. A word such as iPhone is not capitalised."""
        if case is Case.UPPER:
            return [self.upper(character).translate(_WITHOUT_TONOS) for character in text]
        characters = list(text)
        if case is Case.CAPITALISED and case_of(text.partition(" ")[0]) is not Case.MIXED:
            for at, character in enumerate(characters):
                if character.isalpha():
                    characters[at] = self.upper(character).capitalize()
                    break
        return characters
