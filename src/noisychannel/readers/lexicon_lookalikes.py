"""Files that would pass for a list of words, one a line, and are something else."""

import itertools
import re
import statistics
from collections.abc import Sequence

from rapidfuzz.distance import Indel

from noisychannel.errors import warn
from noisychannel.readers.arpa import DATA_MARK
from noisychannel.readers.lines import TextFile

ONE_A_LINE = "A lexicon has one entry a line, with or without a count."
PAIRS_AS_LEXICON = f"this looks like a file of pairs. {ONE_A_LINE} Keep only the clean strings."
KEEP_WHOLE_LINES = "To keep whole lines as entries, end each with a tab and a count."

_OPENING_LINES = 200
_JSON = "JSON, which is read only as one array or object in a .json file"
_BARE_TAGS = r"(?:<[\w:.-]+>\s*)*"
# In the examples, ⏎ is the end of a line.
_BY_OPENING = {
    # <?xml version="1.0"?>    <!DOCTYPE html>    <html>
    r"<\?xml|<!(?i:doctype)|<(?i:html)\b": "XML or HTML",
    # A vocabulary may open with tags such as <s> and <unk>, so it takes an attribute or a text.
    # <words>⏎<w form="the"/>
    _BARE_TAGS + r"<[\w:.-]+\s+[\w:.-]+=[\"']": "XML or HTML",
    # <words>⏎<w>the</w>
    _BARE_TAGS + r"<(?!s>)(?P<tag>[\w:.-]+)>[^<>\n]+</(?P=tag)>": "XML or HTML",
    # ;a comment⏎>name⏎ACGT
    r"(?:;.*\n)*> ?\w.*\n[A-Za-z*-]+(?:\n|$)": "FASTA",
    # @name⏎ACGT⏎+⏎IIII
    r"@\S.*\n(?:[A-Za-z.]+\n)+\+.*\n\S": "FASTQ",
    # {"word": "the"}⏎{"word": "of"}
    r'[{\[]\s*[{\["].*[}\]],?\n': _JSON,
    # [⏎"the",
    r'[{\[]\n\s*[{\["]': _JSON,
    # ["the", "of"]
    r'[{\[][{\["].*[}\]]$': _JSON,
    # Any text⏎\data\⏎ngram 1=3
    rf"(?:.*\n)*{re.escape(DATA_MARK)}\n": "an ARPA file, which --lm takes",
    # SET UTF-8⏎SFX S Y 1⏎SFX S 0 s .
    r"(?:.*\n)*[PS]FX +\S+ +[YN] +\d+\n[PS]FX ": "Hunspell's affix file; name the .dic beside it",
}
_PAIR_LIST_LINE = re.compile(r"[^>]*[^\s>-] ?-> ?\S.*")
_TWO_STRINGS = re.compile(r'"?(?P<first>[^,;|:\t"]+)"?(?:[,;|\t]|: )\s*"?(?P<second>[^,;|\t"]+).*')
_TWO_WORDS = re.compile(r"(?P<first>\S+) +(?P<second>\S+)")
_TWO_NAMES = re.compile(r"(?P<first>[^,\t]+), (?P<second>[^,\t]+)")  # Johnson, John
_LEAST_PAIRS_OF_NAMES = 10  # In fewer lines, names may resemble each other by chance.
_LIKENESS_OF_PAIRS = 0.6  # On a scale from 0 to 1.
_LEAST_SHARE = 0.9
_LEAST_DOLLAR_SHARE = 0.05


def _are_alike(sample: Sequence[str], pattern: re.Pattern[str]) -> bool:
    """Whether nearly every line has two strings with letters, which tend to resemble each other."""
    matches = filter(None, map(pattern.fullmatch, sample))
    likeness = [
        Indel.normalized_similarity(match["first"], match["second"])
        for match in matches
        if any(map(str.isalpha, match["second"]))
    ]
    if len(likeness) < max(2, _LEAST_SHARE * len(sample)):
        return False
    return statistics.median(likeness) >= _LIKENESS_OF_PAIRS


def _is_dollar_list(opening: Sequence[str]) -> bool:
    """``$the``, and below it misspellings."""
    likeness = [
        Indel.normalized_similarity(line[1:], below)
        for line, below in itertools.pairwise(opening)
        if line.startswith("$") and not below.startswith("$")
    ]
    if not opening[0].startswith("$") or len(likeness) <= _LEAST_DOLLAR_SHARE * len(opening):
        return False
    return statistics.median(likeness) >= _LIKENESS_OF_PAIRS


def _opening(lines: Sequence[str]) -> list[str]:
    return [line.strip() for line in lines[:_OPENING_LINES] if line.strip()]


def refuse_other_formats(file: TextFile, lines: Sequence[str]) -> None:
    opening = "\n".join(_opening(lines))
    for pattern, what in _BY_OPENING.items():
        if re.match(pattern, opening):
            raise file.error(None, f"this is {what}. {ONE_A_LINE}")


def _are_a_few_names(opening: Sequence[str]) -> bool:
    matches = map(_TWO_NAMES.fullmatch, opening)
    return len(opening) < _LEAST_PAIRS_OF_NAMES and all(
        match and match["first"][0].isupper() and match["second"][0].isupper() for match in matches
    )


def refuse_pairs(file: TextFile, lines: Sequence[str]) -> None:
    """Two like words may be a phrase, or a surname and a first name, so those get a warning."""
    opening = _opening(lines)
    if not opening:
        return
    arrows = sum(_PAIR_LIST_LINE.fullmatch(line) is not None for line in opening)
    has_arrows = arrows >= _LEAST_SHARE * len(opening)
    has_like_cells = _are_alike(opening, _TWO_STRINGS)
    if has_arrows or _is_dollar_list(opening) or (has_like_cells and not _are_a_few_names(opening)):
        raise file.error(None, f"{PAIRS_AS_LEXICON} {KEEP_WHOLE_LINES}")
    if has_like_cells or _are_alike(opening, _TWO_WORDS):
        warn(
            f"{file.name} may hold pairs, but each line, such as {opening[0]!r:.60}, was read as "
            f"an entry. {KEEP_WHOLE_LINES}"
        )
