"""The search for a long consensus: the kernel's draft, improved by the channel and the source.

Each rival is scored in a window around it. The best set of rivals is then made, if the whole
string's score confirms it, and the new draft's rivals are scored in turn.
"""

import math
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Levenshtein

from noisychannel.kernels.climbing import LEAST_GAIN
from noisychannel.kernels.move_sets import Offers, best_set, log_total
from noisychannel.recognition.consensus.drafts import Drafter, changed
from noisychannel.recognition.consensus.scores import GroupScorer, Pool, Spelled, Verdict

_MARGIN = 7.0
_WINDOW = 10  # Symbols on either side of a rival.
_MOST_ROUNDS = 6
_COMPARED_COPIES = 10


class _Window(NamedTuple):
    """A draft's symbols from ``start`` to ``end``, and the parts of the copies that they made."""

    before: Spelled
    after: Spelled  # With the rival.
    copies: list[Spelled]


class _Climb:
    """One group on its way."""

    def __init__(self, drafter: Drafter, group: int, pool: Pool) -> None:
        self._drafter = drafter
        self._group = group
        self.pool = pool
        self.draft = drafter.draft(group, drafter.reading(group, 0), pool.length, _MARGIN)

    def move_to(self, clean: Spelled) -> None:
        if self._drafter.knows(clean):
            self.draft = self._drafter.draft(
                self._group, clean, self.pool.length, _MARGIN, stays=True
            )
        else:
            self.draft = self.draft._replace(clean=clean, rivals=[])

    def windows(self) -> list[_Window]:
        """For each rival, without the strays."""
        clean, rivals, cuts, members = self.draft
        copies = self.pool.group.copies
        windows = []
        for rival in rivals:
            start = max(rival.start - _WINDOW, 0)
            end = rival.end + _WINDOW
            firsts = cuts[:, start].tolist()
            ends = cuts[:, end].tolist() if end < len(clean) else [None] * len(copies)
            inside = rival._replace(start=rival.start - start, end=rival.end - start)
            parts = [copies[at][firsts[at] : ends[at]] for at in members]
            windows.append(_Window(clean[start:end], changed(clean[start:end], [inside]), parts))
        return windows

    def _offers(self, less: float = 0.0) -> Offers:
        is_bound = self.pool.length is not None
        rivals = self.draft.rivals
        return Offers(
            starts=np.array([one.start for one in rivals], np.int64),
            ends=np.array([one.end for one in rivals], np.int64),
            growths=np.array(
                [is_bound * (len(one.text) - one.end + one.start) for one in rivals], np.int64
            ),
            gains=np.array([one.gain - less for one in rivals], np.float64),
        )

    def proposals(self) -> list[Spelled]:
        """The draft with the best set of rivals, and with the best of those alone."""
        clean = self.draft.clean
        rivals = self.draft.rivals
        if not any(rival.gain > LEAST_GAIN for rival in rivals):
            return []
        chosen = [rivals[at] for at in best_set(self._offers(LEAST_GAIN), 0)]
        alone = [max(chosen, key=lambda rival: rival.gain)] if len(chosen) > 1 else []
        proposed = [changed(clean, some) for some in (chosen, alone) if some]
        return [one for one in proposed if self.pool.fits(one)]

    def near_copies(self) -> list[Spelled]:
        """The copies that are nearly as central as the draft, and so might score as well."""
        copies = self.pool.group.copies[:_COMPARED_COPIES]

        def spread(string: Spelled) -> int:
            return sum([Levenshtein.distance(string, copy) for copy in copies])

        limit = 1.2 * spread(self.draft.clean) + len(copies)
        return [copy for copy in copies if self.pool.fits(copy) and spread(copy) <= limit]

    def verdict(self) -> Verdict | None:
        """Its confidence is against all the sets of rivals."""
        clean = self.draft.clean
        if not self.pool.fits(clean) or (
            clean in self.pool.scores and self.pool.total(clean) == -math.inf
        ):
            return None
        confidence = math.exp(-log_total(self._offers())) if self.draft.rivals else 1.0
        # Unless most copies are of this string, the group may well be of another.
        copies = self.pool.group.copies
        members = [copies[at] for at in self.draft.members]
        share = len(members) / len(copies)
        return Verdict(clean, confidence if share > 0.5 else confidence * share, members)


def _rescore(climbs: list[_Climb], scorer: GroupScorer) -> None:
    """Replace the Markov channel's gains by those of the channel itself and the source."""
    by_climb = [climb.windows() for climb in climbs]
    windows = [window for some in by_climb for window in some]
    if not windows:
        return
    clean = [
        one for window in windows for one in (window.before, window.after) for _ in window.copies
    ]
    noisy = [copy for window in windows for copy in window.copies * 2]
    sizes = np.repeat([len(window.copies) for window in windows], 2)
    owners = np.repeat(np.arange(len(sizes)), sizes)
    totals = scorer.source_scores([one for window in windows for one in window[:2]])
    np.add.at(totals, owners, scorer.pair_scores(clean, noisy))
    before, after = totals.reshape(-1, 2).T
    # A window may be impossible where the whole string is not. Then the Markov gain stays.
    gains = iter(
        np.subtract(after, before, np.full(len(before), np.nan), where=before > -np.inf).tolist()
    )
    for climb in climbs:
        rivals = climb.draft.rivals
        for at, gain in zip(range(len(rivals)), gains, strict=False):
            if not math.isnan(gain):
                rivals[at] = rivals[at]._replace(gain=gain)


def _improve(
    climbs: list[_Climb], others: list[list[Spelled]], scorer: GroupScorer
) -> list[_Climb]:
    """Move each draft to the best of the ``others`` if that is better. Returns those that moved."""
    asked = [
        [climb.draft.clean, *some] if some else []
        for climb, some in zip(climbs, others, strict=True)
    ]
    scorer.add_scores([climb.pool for climb in climbs], asked)
    moved = []
    for climb, strings in zip(climbs, asked, strict=True):
        best = max(strings, key=climb.pool.total, default=climb.draft.clean)
        if best != climb.draft.clean:
            climb.move_to(best)
            moved.append(climb)
    return moved


def search_long(
    drafter: Drafter, scorer: GroupScorer, pools: dict[int, Pool]
) -> dict[int, Verdict | None]:
    """By the groups' numbers in the drafter."""
    by_group = {group: _Climb(drafter, group, pool) for group, pool in pools.items()}
    climbs = list(by_group.values())
    _improve(climbs, [climb.near_copies() for climb in climbs], scorer)
    moving = climbs
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        if not scorer.is_markov_alone:
            _rescore(moving, scorer)
        if rounds_left:
            moving = _improve(moving, [climb.proposals() for climb in moving], scorer)
    return {group: climb.verdict() for group, climb in by_group.items()}
