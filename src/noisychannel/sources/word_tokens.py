"""What a word model sees of a text: folded words, numbers as one class, marks, sentence ends."""

from collections.abc import Iterator
from typing import NamedTuple

from noisychannel.text.case import CaseRules
from noisychannel.text.clues import sentence_starts
from noisychannel.text.orthography import Orthography
from noisychannel.text.tokens import SENTENCE_END, Kind, Token

NUMBER = "<number>"
VERBATIM = "<verbatim>"
SENTENCE_BREAK = "</s>"


class _EveryMark:
    """A vocabulary keeps the marks that it is given. It spells the apostrophe straight."""

    def __contains__(self, text: object) -> bool:
        return isinstance(text, str) and len(text) == 1 and text not in "’\u00ad"


def vocabulary_orthography(case: CaseRules) -> Orthography:
    return Orthography(case, _EveryMark())


def class_name(token: Token) -> str:
    """The name of a token that is neither a word nor a break."""
    if token.kind is Kind.NUMBER:
        return NUMBER
    if token.kind is Kind.VERBATIM:
        return VERBATIM
    return SENTENCE_BREAK if SENTENCE_END.match(token.text) else token.text


class Named(NamedTuple):
    """A token as a word model counts it."""

    name: str  # A word as it is written, or a class name.
    is_word: bool
    shows_case: bool  # Whether a capital here would belong to the word, and not to its place.


def named_tokens(tokens: list[Token]) -> Iterator[Named]:
    """A line break ends a sentence unless the next line goes on in lower case, as if wrapped."""
    ending = Named(SENTENCE_BREAK, False, False)
    in_sentence = False
    for at, (token, at_start) in enumerate(zip(tokens, sentence_starts(tokens), strict=True)):
        if token.kind is Kind.WORD:
            yield Named(token.text, True, in_sentence and not at_start)
            in_sentence = True
            continue
        if token.kind is Kind.BREAK:
            goes_on = at + 1 < len(tokens) and tokens[at + 1].text[:1].islower()
            if goes_on and token.text.count("\n") == 1:
                continue
            name = SENTENCE_BREAK
        else:
            name = class_name(token)
        if name != SENTENCE_BREAK:
            yield Named(name, False, False)
            in_sentence = True
        elif in_sentence:
            yield ending
            in_sentence = False
