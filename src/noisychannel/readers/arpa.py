r"""Back-off n-grams in the ARPA format.

Any text may come before ``\data\``. After it, a section ``\N-grams:`` has a line for each n-gram
of N symbols::

    log10 Pr[last symbol | the others]    the symbols    [log10 back-off weight]
"""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from noisychannel.errors import warn
from noisychannel.kernels.keys import BOUNDARY
from noisychannel.readers.delimited import Row
from noisychannel.readers.fields import read_weight
from noisychannel.readers.lines import TextFile
from noisychannel.readers.symbol_names import number_names
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.ngram_listing import END_NAME, START_NAME, Gram, Listing, listed_automaton

DATA_MARK = "\\data\\"

_END_MARK = "\\end\\"
_SECTION = re.compile(r"\\(?P<order>[1-9][0-9]?)-grams:")
_DECLARED_SIZE = re.compile(r"ngram(?P<order>[0-9]{1,2})=(?P<size>[0-9]{1,18})")  # Spaces aside.
_LN_10 = math.log(10)
_MOST_ROUNDING = 1e-3  # In nats. Rounding can leave a certainty this far above 1.
# IRSTLM marks these on their first line. They are laid out as ARPA, and their numbers differ.
_IRSTLM_FORMATS = {
    "iARPA": "intermediate format, iARPA, whose numbers are not yet ARPA's. Convert it with "
    "compile-lm --text=yes",
    "qARPA": "quantised format, qARPA. Use the model from before quantize-lm, as compile-lm "
    "--text=yes writes it",
}


def _add_gram(listing: Listing, file: TextFile, row: Row, order: int) -> None:
    written_prob, *rest = row.cells
    gram = tuple(rest[:order])
    written_backoff = rest[order:]
    if len(gram) < order or len(written_backoff) > 1:
        raise file.error(
            row.line, f"expected a log-probability, {order} symbols and an optional backoff."
        )
    listing.log_probs[gram] = read_weight(file, row.line, written_prob, _LN_10)
    if written_backoff:
        listing.log_backoffs[gram] = read_weight(file, row.line, written_backoff[0], _LN_10)


def _cap_at_certainty(file: TextFile, log_probs: dict[Gram, float]) -> None:
    above = {gram: log_prob for gram, log_prob in log_probs.items() if log_prob > 0}
    log_probs.update(dict.fromkeys(above, 0.0))
    wrong = [gram for gram, log_prob in above.items() if log_prob > _MOST_ROUNDING]
    if wrong:
        first = " ".join(map(str, wrong[0]))
        warn(
            f"{file.name}: log-probabilities above 0 were taken as 0 ({len(wrong):,} in all, first "
            f"{above[wrong[0]] / _LN_10:+g} for {first!r:.60}). Check for lost minus signs."
        )


def _warn_of_missing(file: TextFile, declared: Mapping[int, int], found: Counter[int]) -> None:
    """Both give the number of n-grams of each order."""
    short = [
        f"{found[order]:,} of {size:,} {order}-grams"
        for order, size in declared.items()
        if found[order] < size
    ]
    if short:
        warn(
            f"{file.name} has fewer n-grams than its header says: {', '.join(short)}. If they "
            "were removed on purpose, correct the header. Otherwise get the whole file."
        )


def _read_listing(file: TextFile, rows: Iterable[Row]) -> Listing:
    listing = Listing(log_probs={}, log_backoffs={})
    declared: dict[int, int] = {}
    found: Counter[int] = Counter()
    order = None  # Until the first section, the lines only count the n-grams.
    for row in rows:
        if row.cells == [_END_MARK]:
            _warn_of_missing(file, declared, found)
            _cap_at_certainty(file, listing.log_probs)
            return listing
        section = _SECTION.fullmatch(row.cells[0])
        if section:
            order = int(section["order"])
        elif order is not None:
            _add_gram(listing, file, row, order)
            found[order] += 1
        elif size := _DECLARED_SIZE.fullmatch("".join(row.cells)):
            declared[int(size["order"])] = int(size["size"])
    raise file.error(None, f"the ARPA file has no {_END_MARK}, so it may be cut short.")


def _with_small_boundaries(logs: dict[Gram, float]) -> dict[Gram, float]:
    """For a text that was put in capitals after its ends were marked."""
    small: dict[object, str] = {name.upper(): name for name in (START_NAME, END_NAME)}
    return {tuple(small.get(name, name) for name in gram): log for gram, log in logs.items()}


def refuse_irstlm(file: TextFile, preamble: Sequence[Row]) -> None:
    """``preamble`` is the rows before the data mark."""
    for line, cells in preamble:
        mark, *sizes = cells
        if mark in _IRSTLM_FORMATS and all(size.isdigit() for size in sizes):
            raise file.error(line, f"this is IRSTLM's {_IRSTLM_FORMATS[mark]}.")


def read_arpa(file: TextFile, rows: Iterable[Row]) -> Automaton:
    """The automaton with a state for each history, from the rows after the data mark."""
    listing = _read_listing(file, rows)
    if (END_NAME,) not in listing.log_probs:
        listing = Listing(*map(_with_small_boundaries, listing))
    if (END_NAME,) not in listing.log_probs:
        raise file.error(None, "the ARPA file has no </s>, so no string can end.")
    names = map(str, set(itertools.chain.from_iterable(listing.log_probs)))
    alphabet, ids = number_names(names, reserved={START_NAME: BOUNDARY, END_NAME: BOUNDARY})
    return listed_automaton(listing, alphabet.symbols, ids.items())
