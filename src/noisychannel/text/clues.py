"""What a word's shape and surroundings say of it: a sentence's start, an abbreviation, a name."""

import regex

from noisychannel.text.case import Case, case_of
from noisychannel.text.tokens import SENTENCE_END, Kind, Token

SHORT_WORD_LETTERS = 2
_UNIT_LETTERS = 3
_TITLE_LETTERS = 4
_ACRONYM_LETTERS = 4
_NEARBY_CHARACTERS = 8
_QUOTED_CHARACTERS = 200
_OPENING_QUOTE = regex.compile(r"(?<!\w)['‘]\w")


def _around(word: Token, text: str) -> str:
    """What is near a word in its line, but for ß, which has no capital in common use."""
    before = text[max(0, word.start - _NEARBY_CHARACTERS) : word.start].rpartition("\n")[2]
    after = text[word.end : word.end + _NEARBY_CHARACTERS].partition("\n")[0]
    return f"{before}{after}".replace("ß", "")


def is_among_small_letters(word: Token, text: str) -> bool:
    return any(character.islower() for character in _around(word, text))


def has_acronym_shape(word: str) -> bool:
    return len(word) <= _ACRONYM_LETTERS and case_of(word) is Case.UPPER


def may_be_acronym(word: Token, text: str) -> bool:
    """Whether a word is a few capitals, and not one of a run of such words."""
    return has_acronym_shape(word.text) and not _around(word, text).isupper()


def may_be_title(word: str, text_after: str) -> bool:
    """Whether a word may be an abbreviation such as Ms. or Prof., or an initial."""
    return text_after.startswith(".") and len(word) <= _TITLE_LETTERS and word.istitle()


def may_be_shortened(word: Token, text: str) -> bool:
    """Whether a word is likelier to be a short form than a misspelling.

    Such are Ms., Hi, pp., (iv), the x of x-ray, the ml of 5 ml, and nothin'.
    """
    after = text[word.end : word.end + 1]
    if after in ("'", "’"):
        return not _OPENING_QUOTE.search(text, max(0, word.start - _QUOTED_CHARACTERS), word.end)
    if len(word.text) > _TITLE_LETTERS:
        return False
    before = text[max(0, word.start - 2) : word.start]
    if len(word.text) <= _UNIT_LETTERS and before[:1].isdigit() and "\n" not in before:
        return True
    if len(word.text) <= SHORT_WORD_LETTERS:
        return word.text[0].isupper() or after in (".", ")", "-") or before.endswith("-")
    return may_be_title(word.text, after)


def sentence_starts(tokens: list[Token]) -> list[bool]:
    """For each token, whether its place would explain a capital letter."""
    starts = []
    at_start = True
    previous = ""  # The word just before, if there is no other token between.
    for token in tokens:
        starts.append(at_start)
        if token.kind is Kind.BREAK:
            # A line that ends inside a sentence may still be followed by a heading or an item.
            at_start = at_start or not previous
        elif token.kind is not Kind.MARK:
            at_start = False
        elif token.text in ':"“«„' or SENTENCE_END.match(token.text):
            at_start = at_start or not may_be_title(previous, token.text)
        previous = token.text if token.kind is Kind.WORD else ""
    return starts
