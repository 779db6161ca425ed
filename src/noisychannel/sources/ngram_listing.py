"""A back-off n-gram as a list of n-grams, which is how an ARPA file has it.

An n-gram that is not listed has its history's back-off weight, times its probability after that
history without the oldest symbol.
"""

import itertools
import math
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from noisychannel.estimation.tally import Tally
from noisychannel.kernels.keys import BOUNDARY
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.backoff_ngram import as_ngram
from noisychannel.sources.ngram import FORGOTTEN, from_contexts

Name = str | int  # Of a symbol: its spelling in a file, or its id in an automaton.
Gram = tuple[Name, ...]  # Oldest first.

START_NAME = "<s>"
END_NAME = "</s>"

_LOG_RAREST_HISTORY = -1000.0  # So that histories which are all impossible weigh the same.


class Listing(NamedTuple):
    """Natural logarithms. A history without a back-off weight has a weight of 1."""

    log_probs: dict[Gram, float]
    log_backoffs: dict[Gram, float]

    def log_prob(self, gram: Gram) -> float:
        """ln Pr[the last symbol | the others], whether or not the n-gram is listed."""
        log_backoff = 0.0
        while gram and gram not in self.log_probs:
            log_backoff += self.log_backoffs.get(gram[:-1], 0.0)
            gram = gram[1:]
        return log_backoff + self.log_probs.get(gram, -math.inf)

    def log_joint(self, history: Gram) -> float:
        """ln Pr[all these symbols in a row]."""
        prefixes = (history[: at + 1] for at, name in enumerate(history) if name != START_NAME)
        return sum(map(self.log_prob, prefixes))


def _with_prefixes(listing: Listing) -> Listing:
    """An automaton reaches an n-gram by its prefixes, which pruning may have left out.

    They are listed with the probability that backing off gives them.
    """
    missing: dict[Gram, float] = {}
    for gram in listing.log_probs:
        prefix = gram[:-1]
        while prefix and prefix not in listing.log_probs and prefix not in missing:
            missing[prefix] = min(listing.log_prob(prefix), 0.0)
            prefix = prefix[:-1]
    return listing._replace(log_probs=listing.log_probs | missing) if missing else listing


def _log_sum(logs: Iterable[float]) -> float:
    return float(np.logaddexp.reduce(list(logs)))


def _log_shares(listing: Listing, histories: Sequence[Gram]) -> dict[Gram, float]:
    """ln Pr[a history | it is one of these]."""
    logs = {history: max(listing.log_joint(history), _LOG_RAREST_HISTORY) for history in histories}
    total = _log_sum(logs.values())
    return {history: log - total for history, log in logs.items()}


def _merged(listing: Listing, synonyms: Mapping[Name, Sequence[Name]]) -> Listing:
    """With each name in ``synonyms`` replaced by the first of all the names of its symbol.

    As outcomes, a symbol's names add up. As histories, they are averaged by their probabilities.
    """
    merged = Listing(dict(listing.log_probs), dict(listing.log_backoffs))
    spellings: dict[Gram, list[Gram]] = defaultdict(list)
    for gram in listing.log_probs:
        if not synonyms.keys().isdisjoint(gram):
            spellings[tuple(synonyms.get(name, [name])[0] for name in gram)].append(gram)
            del merged.log_probs[gram]
    shares = {gram: _log_shares(listing, spelled) for gram, spelled in spellings.items()}
    for gram in spellings:
        histories = shares.get(gram[:-1], {gram[:-1]: 0.0})
        log_prob = _log_sum(
            share + listing.log_prob((*history, name))
            for history, share in histories.items()
            for name in synonyms.get(gram[-1], gram[-1:])
        )
        merged.log_probs[gram] = min(log_prob, 0.0)
        merged.log_backoffs[gram] = _log_sum(
            share + listing.log_backoffs.get(history, 0.0)
            for history, share in shares[gram].items()
        )
    return merged


def _synonyms(listing: Listing, ids: Mapping[Name, int]) -> dict[Name, list[Name]]:
    """For each listed name that shares its id, all those that have it."""
    by_id = defaultdict(list)
    for name in dict.fromkeys(gram[-1] for gram in listing.log_probs):
        if ids[name] != BOUNDARY:
            by_id[ids[name]].append(name)
    return {name: names for names in by_id.values() if len(names) > 1 for name in names}


def _number_histories(grams: Iterable[Gram], width: int) -> dict[Gram, int]:
    """A state for each n-gram of up to ``width`` symbols that has not ended, and 0 for none."""
    histories = (gram for gram in grams if len(gram) <= width and END_NAME not in gram)
    return {history: state for state, history in enumerate(itertools.chain([()], histories))}


def _padded_ids(history: Gram, ids: Mapping[Name, int], width: int) -> list[int]:
    """A history as ``from_contexts`` takes it, ``[position]``."""
    return [FORGOTTEN] * (width - len(history)) + [ids[name] for name in history]


def _listed_events(
    log_probs: Mapping[Gram, float], states: Mapping[Gram, int], ids: Mapping[Name, int]
) -> Tally:
    """The log-probabilities by (state, next symbol). Nothing emits the start or follows the end."""
    keys = []
    values = []
    for gram, log_prob in log_probs.items():
        history = gram[:-1]
        name = gram[-1]
        if name != START_NAME and history in states:
            keys.append((states[history], ids[name]))
            values.append(log_prob)
    return Tally(np.array(keys, np.int32), np.array(values))


def listed_automaton(
    listing: Listing, symbols: Sequence[str], ids: Iterable[tuple[Name, int]]
) -> Automaton:
    """The automaton with a state for each history.

    Args:
        ids: each name with the id of its symbol. Names that share one are merged.
    """
    id_of = dict(ids) | {START_NAME: BOUNDARY, END_NAME: BOUNDARY}
    listing = _with_prefixes(listing)
    if synonyms := _synonyms(listing, id_of):
        listing = _merged(listing, synonyms)

    width = max(map(len, listing.log_probs)) - 1
    states = _number_histories(listing.log_probs, width)
    padded = [_padded_ids(history, id_of, width) for history in states]
    contexts = np.array(padded, np.int32).reshape(len(states), width)
    log_backoff = np.array([listing.log_backoffs.get(history, 0.0) for history in states])
    events = _listed_events(listing.log_probs, states, id_of)
    first_history = (START_NAME,) if width else ()
    start = np.array(_padded_ids(first_history, id_of, width), np.int32)
    return from_contexts(symbols, contexts, log_backoff, events, start, None)


def listing_of(automaton: Automaton) -> Listing:
    """What ``listed_automaton`` was given, with the symbols' ids for names.

    An arc lengthens the history by one symbol at most, so a state's history is the shortest way
    to it.
    """
    ngram = as_ngram(automaton)
    listing = Listing(log_probs={}, log_backoffs={})
    histories: dict[int, Gram] = {ngram.root: ()}
    histories.setdefault(ngram.start, (START_NAME,))
    waiting = deque(histories)
    while waiting:
        state = waiting.popleft()
        history = histories[state]
        listing.log_backoffs[history] = float(ngram.log_backoffs[state])
        listing.log_probs[(*history, END_NAME)] = float(ngram.finals[state])
        for arc in range(ngram.starts[state], ngram.starts[state + 1]):
            gram = (*history, int(ngram.symbols[arc]))
            listing.log_probs[gram] = float(ngram.log_probs[arc])
            target = int(ngram.targets[arc])
            if target not in histories:
                histories[target] = gram
                waiting.append(target)
    return listing
