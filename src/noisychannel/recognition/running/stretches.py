"""Proposals from the n best parses of each stretch of a few words."""

import bisect
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from noisychannel.channels.channel import Channel
from noisychannel.kernels.automata import EPSILON
from noisychannel.recognition.automaton_parser import AutomatonParser
from noisychannel.recognition.changes import Span, applied, differences
from noisychannel.recognition.running.pieces import Piece
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.automaton_parts import Arcs, States
from noisychannel.sources.backoff_ngram import as_ngram, spell_from

STRETCH_SYMBOLS = 32
PARSES = 16
WITHIN = 5.0  # A parse that is so many nats below the best is not proposed.
_LOG_STOP_ANYWHERE = -8.0
_LOG_START_ANYWHERE = -4.0


class Proposal(NamedTuple):
    """The pieces from ``first`` up to ``end`` may be ``clean``."""

    first: int
    end: int
    clean: str


def _for_stretches(automaton: Automaton) -> Automaton:
    """The n-gram of a stretch that may start and stop between any two words."""
    ngram = as_ngram(automaton)
    space = automaton.alphabet.ids([" "], unseen=automaton.unknown_id)
    after_space, log_spaces = spell_from(ngram, np.arange(len(automaton)), space.tolist())
    final = np.maximum(np.maximum(automaton.states.final, log_spaces), _LOG_STOP_ANYWHERE)
    start = len(automaton)
    starts = [
        (start, EPSILON, ngram.start, 1.0),
        (start, EPSILON, int(after_space[ngram.root]), 1.0 if " " in automaton.symbols else 0.0),
        (start, EPSILON, ngram.root, math.exp(_LOG_START_ANYWHERE)),
    ]
    arcs = Arcs.concatenate([automaton.arcs, Arcs.listed(starts)])
    states = States.concatenate(
        [automaton.states._replace(final=final), States.plain(np.array([-math.inf]))]
    )
    return Automaton(automaton.symbols, arcs, states, start, automaton.tokenizer)


class StretchParser:
    def __init__(
        self, channel: Channel, automaton: Automaton, weight: float, beam: float | None
    ) -> None:
        self._parser = AutomatonParser(channel, _for_stretches(automaton), weight, beam=beam)

    def proposals(self, pieces: list[Piece]) -> list[Proposal]:
        """Each separate change that some parse makes, once."""
        stretches = list(_stretches(pieces))
        texts = ["".join(pieces[at].reading for at in stretch) for stretch in stretches]
        # The parser's own stop stands for the last space.
        parses = self._parser.clean_strings([text.rstrip(" ") for text in texts], PARSES, WITHIN)
        proposals: dict[Proposal, None] = {}
        for stretch, text, cleans in zip(stretches, texts, parses, strict=True):
            lengths = (len(pieces[at].reading) for at in stretch)
            offsets = list(itertools.accumulate(lengths, initial=0))
            tail = text[len(text.rstrip(" ")) :]
            changed = [clean + tail for clean in cleans if clean + tail != text]
            for clean in changed:
                for first, end, spans in _by_pieces(differences(text, clean), offsets):
                    part = "".join(applied(text, spans, offsets[first], offsets[end]))
                    proposals[Proposal(stretch[0] + first, stretch[0] + end, part)] = None
        return list(proposals)


def _stretches(pieces: list[Piece]) -> Iterator[range]:
    """Runs of pieces that may change, cut at a space once they are long enough."""
    first = 0
    length = 0
    for at, piece in enumerate(pieces):
        length += len(piece.reading)
        enough = STRETCH_SYMBOLS if piece.reading.endswith(" ") else 2 * STRETCH_SYMBOLS
        if not piece.reading or length >= enough:
            end = at + 1 if piece.reading else at
            if length:
                yield range(first, end)
            first = at + 1
            length = 0


def _by_pieces(spans: list[Span], offsets: list[int]) -> Iterator[tuple[int, int, list[Span]]]:
    """The spans in groups that share no piece, each with its first piece and one past its last."""
    last_piece = len(offsets) - 2
    group: list[Span] = []
    first = end = 0
    for span in spans:
        span_first = min(bisect.bisect_right(offsets, span.start) - 1, last_piece)
        span_end = max(bisect.bisect_left(offsets, span.end), span_first + 1)
        if group and span_first >= end:
            yield first, end, group
            group = []
        if not group:
            first = span_first
        group.append(span)
        end = span_end
    if group:
        yield first, end, group
