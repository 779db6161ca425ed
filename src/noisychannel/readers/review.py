"""What is said of pairs as they are read, whatever their form."""

from collections.abc import Callable, Iterable, Iterator

from rapidfuzz.distance import Levenshtein, Prefix

from noisychannel import limits
from noisychannel.alphabet import Text, Tokenizer
from noisychannel.errors import warn
from noisychannel.pairs import Pairs
from noisychannel.readers.entries.utterances import look_like_ids
from noisychannel.readers.places import PlacedPairs
from noisychannel.readers.resemblance import first_unrelated, shares_an_alphabet

_RATED_PAIRS = 20_000  # Of each chunk, for the error rate.
_QUOTED_CHARACTERS = 40
_SAMPLED_FOR_IDS = 100
_SAMPLED_FOR_TOKENS = 1000
_LONGEST_MEAN_TOKEN = 2.5  # Phones have one or two characters, and words of prose four or more.


def _quoted(text: Text) -> str:
    string = text if isinstance(text, str) else " ".join(text)
    if len(string) > _QUOTED_CHARACTERS:
        string = f"{string[:_QUOTED_CHARACTERS]}…"
    return repr(string)


def _with_roles(clean: Text, noisy: Text) -> str:
    """Long strings are quoted from near their first difference, which tells them apart."""
    if isinstance(clean, str) and isinstance(noisy, str) and clean != noisy:
        alike = Prefix.similarity(clean, noisy)
        if alike >= _QUOTED_CHARACTERS:
            start = alike - _QUOTED_CHARACTERS // 2
            clean = "…" + clean[start:]
            noisy = "…" + noisy[start:]
    return f"clean {_quoted(clean)}, noisy {_quoted(noisy)}"


def _are_ids_and_text(pairs: Pairs) -> bool:
    keys = [clean for clean, noisy in pairs if isinstance(clean, str) and " " in noisy]
    return 2 * len(keys) > len(pairs) and look_like_ids(keys)


def _look_like_tokens(texts: list[Text]) -> bool:
    """Whether strings are mostly runs of short pieces between spaces, as phones are written."""
    pieces = [piece for text in texts if isinstance(text, str) for piece in text.split()]
    return len(pieces) > 2 * len(texts) and len("".join(pieces)) < _LONGEST_MEAN_TOKEN * len(pieces)


def require_length(text: Text, tokenizer: Tokenizer, place: str) -> None:
    """Refuse a string that is too long, by its place."""
    if len(text) > limits.STRING_SYMBOLS:
        what = f"{place}: a string has {{}} symbols"
        limits.require(len(tokenizer.split(text)), limits.STRING_SYMBOLS, what, "Split it up.")


class Review:
    """Sees each chunk of the pairs called ``name``, and warns of what looks wrong.

    Args:
        tokenizer: that of the channel which the pairs are for, if there is one.
    """

    def __init__(self, name: str, tokenizer: Tokenizer | None) -> None:
        self.name = name
        self.count = 0
        self.roles_by_position = False
        self.has_guessed_ids = False
        self._tokenizer = tokenizer
        self._first = ""
        self._empty = 0
        self._edits = 0.0
        self._symbols = 0.0
        self._is_one_alphabet = True
        self._may_be_tokens = False
        self._has_warned = False

    def add(self, pairs: Pairs, place: Callable[[int], str]) -> None:
        """``place`` says where a pair of this chunk was read."""
        if not self.count:
            self._first = _with_roles(*pairs[0])
            self._is_one_alphabet = shares_an_alphabet(pairs.clean, pairs.noisy)
            self._may_be_tokens = _look_like_tokens(pairs.clean[:_SAMPLED_FOR_TOKENS])
            if _are_ids_and_text(pairs[:_SAMPLED_FOR_IDS]):
                warn(
                    f"{place(0)}: {self._first} looks like an id and its text. If the file has one "
                    "side only, name the other with --noisy."
                )
        self.count += len(pairs)
        self._empty += len([text for text in pairs.noisy if not text])
        if self._tokenizer is not None:
            self._check_lengths(pairs, place, self._tokenizer)
            self._count_edits(pairs, self._tokenizer)
        first = None if self._has_warned else first_unrelated(pairs.clean, pairs.noisy)
        if first is not None:
            self._has_warned = True
            warn(
                f"{place(first)}: from here the pairs do not resemble each other, as in "
                f"{_with_roles(*pairs[first])}. A line may be missing on one side, or the columns "
                "may be the wrong ones."
            )

    def _check_lengths(
        self, pairs: Pairs, place: Callable[[int], str], tokenizer: Tokenizer
    ) -> None:
        if max(map(len, [*pairs.clean, *pairs.noisy])) > limits.STRING_SYMBOLS:
            for at, pair in enumerate(pairs):
                for text in pair:
                    require_length(text, tokenizer, place(at))

    def _count_edits(self, pairs: Pairs, tokenizer: Tokenizer) -> None:
        """On an even sample, which is thinner the more pairs there have been."""
        step = self.count // _RATED_PAIRS + 1
        sample = pairs[::step]
        for (clean, noisy), count in zip(sample, sample.counts, strict=True):
            symbols = tokenizer.split(clean)
            self._edits += step * count * Levenshtein.distance(symbols, tokenizer.split(noisy))
            self._symbols += step * count * len(symbols)

    def finish(self) -> None:
        if self._empty:
            warn(
                f"{self.name}: the noisy string is empty in {self._empty:,} of {self.count:,} "
                "pairs, so all its symbols count as deleted."
            )

    def summary(self) -> list[str]:
        """A line or two on what was read."""
        rate = f"{self._edits / (self._symbols or 1):.1%} of the symbols wrong"
        difference = rate if self._is_one_alphabet else "a different alphabet on each side"
        noun = "pair" if self.count == 1 else "pairs"
        lines = [f"{self.name}: {self.count:,} {noun}, with {difference}. First: {self._first}."]
        if self.roles_by_position:
            lines.append(
                "No header was found, so the first column is taken as clean. If it is the noisy "
                "one, use --columns noisy,clean."
            )
        if self.has_guessed_ids:
            lines.append("The lines were joined on their ids. If they have none, use --form lines.")
        if self._may_be_tokens and self._tokenizer is not None and not self._tokenizer.tokens:
            lines.append(
                "Each character is a symbol, spaces too. If spaces only separate the symbols, use "
                "--tokens."
            )
        return lines


def reviewed(chunks: Iterable[Pairs], name: str) -> Iterator[Pairs]:
    """For pairs that come from no file, and so have only their numbers, from 0."""
    review = Review(name, None)
    for pairs in chunks:
        rows = range(review.count, review.count + len(pairs))
        review.add(pairs, PlacedPairs(pairs, name, rows, "row").place)
        yield pairs
