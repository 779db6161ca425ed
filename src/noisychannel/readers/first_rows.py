"""Whether a table's first row is data, judged against the rows below it."""

import re
import statistics
from collections.abc import Sequence

from noisychannel import column_names
from noisychannel.column_names import likeness, name_words

TwoCells = tuple[str, str]

_COMPARED_ROWS = 500
_COMPARED_CHARACTERS = 200
_MOST_WORDS_IN_A_NAME = 4
# Two cells are unrelated below the first likeness. Cells that are written unlike the rest of their
# columns are already suspect below the second.
_UNRELATED = 0.45
_LOOSELY_RELATED = 0.65
_RARE_SHARE = 0.1  # Of the other rows, for a trait of the first to stand out.
_RARE_LONE_SHARE = 0.02  # Of the other rows, for a row of one cell to stand out.
_FEWEST_TO_SHOW_A_SCRIPT = 2

_LATIN_LETTER = re.compile("[A-Za-z]")
_ENDS_IN_A_LABEL = re.compile(r"(?P<stem>.*?) ?(?P<label>[012]|\b[abxy])")
_LABELS = ({"0", "1"}, {"1", "2"}, {"a", "b"}, {"x", "y"})
_STYLES = (re.compile("_"), re.compile(" "), re.compile(r"^[A-ZÀ-Þ]"))


def _could_be_a_name(cell: str) -> bool:
    is_sentence = cell.rstrip().endswith((".", "!", "?", ","))
    return 0 < len(name_words(cell)) <= _MOST_WORDS_IN_A_NAME and not is_sentence


def _are_labels(first: TwoCells) -> bool:
    """As ``a, b`` or ``text_1, text_2``."""
    one, other = (_ENDS_IN_A_LABEL.fullmatch(" ".join(name_words(cell))) for cell in first)
    if one is None or other is None or one["stem"] != other["stem"]:
        return False
    is_generic = not one["stem"] or column_names.is_generic(one["stem"])
    return is_generic and {one["label"], other["label"]} in _LABELS


def _each_holds_a_name(first: TwoCells) -> bool:
    """As ``What was typed, What was meant``."""
    one, other = (set(name_words(cell)) for cell in first)
    names = [list(filter(column_names.names_a_side, own)) for own in (one - other, other - one)]
    return all(names) and column_names.are_unlike_names(min(names[0]), min(names[1]))


def _is_latin_among_others(cell: str, column: Sequence[str]) -> bool:
    """A name in Latin letters, above another script or numbers."""
    if len(column) < _FEWEST_TO_SHOW_A_SCRIPT or not _LATIN_LETTER.search(cell):
        return False
    return not any(map(_LATIN_LETTER.search, column))


def _has_own_style(first: TwoCells, others: Sequence[TwoCells]) -> bool:
    """Whether both cells are far shorter than the rest, or alone in a capital, a space or a _."""
    below = [cell for row in others for cell in row]
    twice_as_long = 2 * max(map(len, first))
    if statistics.fmean(len(cell) < twice_as_long for cell in below) <= _RARE_SHARE:
        return True
    shared = [style for style in _STYLES if all(map(style.search, first))]
    return any(
        statistics.fmean(bool(style.search(cell)) for cell in below) <= _RARE_SHARE
        for style in shared
    )


def _is_unrelated_among_related(first: TwoCells, others: Sequence[TwoCells]) -> bool:
    bound = _LOOSELY_RELATED if _has_own_style(first, others) else _UNRELATED
    if likeness(*first) >= bound:
        return False
    unrelated = [likeness(*row) < _UNRELATED for row in others]
    return statistics.fmean(unrelated) <= _RARE_SHARE


def are_like_digits(others: Sequence[TwoCells]) -> bool:
    """Whether most cells are numbers or single symbols, so that ``0, 1`` could be a pair too."""
    like = [cell.isdigit() or len(cell) == 1 for row in others for cell in row]
    return 2 * sum(like) > len(like)


def looks_like_header(first: TwoCells, rows_below: Sequence[TwoCells]) -> bool:
    """Whether the two sides of a first row, whose names are not known, stand out as names."""
    others = [
        (clean[:_COMPARED_CHARACTERS], noisy[:_COMPARED_CHARACTERS])
        for clean, noisy in rows_below[:_COMPARED_ROWS]
        if clean and noisy
    ]
    if not others or not all(map(_could_be_a_name, first)):
        return False
    if column_names.are_numbered(first) or _each_holds_a_name(first):
        return True
    if _are_labels(first):
        return any(len(cell) > 1 for row in others for cell in row)
    columns = zip(*others, strict=True)
    if first[0] != first[1] and any(map(_is_latin_among_others, first, columns)):
        return True
    return _is_unrelated_among_related(first, others)


def is_lone(cells: Sequence[str]) -> bool:
    """Whether only one cell is filled, as in a title, or a pair that lost all its symbols."""
    return len([cell for cell in cells if cell.strip()]) == 1


def looks_like_title(title: str, rows_below: Sequence[Sequence[str]], set_apart: bool) -> bool:
    """Whether a lone cell above all the pairs is a title.

    Args:
        set_apart: whether an empty row lies between it and the pairs.
    """
    if set_apart or statistics.fmean(map(is_lone, rows_below)) <= _RARE_LONE_SHARE:
        return True
    return " " in title and not any(" " in cell for cells in rows_below for cell in cells)
