"""The search for a short consensus: a beam of whole strings, each scored by the channel itself.

In a short string every edit affects the others, so no gains can be added up.
"""

from collections.abc import Sequence

from noisychannel.recognition.consensus.drafts import Drafter, changed
from noisychannel.recognition.consensus.scores import GroupScorer, Pool, Spelled

SHORT = 16  # The longest copy of a group that is searched in this way.

_STARTS = 6
_BEAM = 4
_MOST_ROUNDS = 8
_MARGIN = 8.0
_WITHIN = 10.0  # A string that is more nats behind the best is not expanded.


def _beam(pool: Pool) -> list[Spelled]:
    """The best strings. Those of a length that is nearly right may lead to the answer too."""
    beam = []
    for miss in (0,) if pool.length is None else (0, -1, 1):
        length = None if pool.length is None else pool.length + miss
        strings = [one for one in pool.scores if length in (None, len(one))]
        best = sorted(strings, key=pool.total, reverse=True)[: 1 if miss else _BEAM]
        beam += [one for one in best if pool.total(one) >= pool.total(best[0]) - _WITHIN]
    return beam


def _starts(drafter: Drafter, group: int, pool: Pool) -> list[Spelled]:
    """Every copy, and where the kernel climbs to from the first few."""
    copies = range(len(pool.group.copies))
    readings = list(dict.fromkeys(drafter.reading(group, copy) for copy in copies))
    drafts = [drafter.draft(group, one, pool.length, 0.0).clean for one in readings[:_STARTS]]
    return [*drafts, *readings[: 4 * _STARTS]]


def search_short(drafter: Drafter, scorer: GroupScorer, pools: dict[int, Pool]) -> None:
    """Fill the pools, which go by their groups' numbers in the drafter."""
    listed = list(pools.values())
    scorer.add_scores(listed, [_starts(drafter, group, pool) for group, pool in pools.items()])
    expanded: set[tuple[int, Spelled]] = set()
    for _ in range(_MOST_ROUNDS):
        neighbours: list[Sequence[Spelled]] = []
        for group, pool in pools.items():
            new = [
                one for one in _beam(pool) if (group, one) not in expanded and drafter.knows(one)
            ]
            expanded.update((group, one) for one in new)
            drafts = [drafter.draft(group, one, None, _MARGIN, stays=True) for one in new]
            near = [changed(draft.clean, [rival]) for draft in drafts for rival in draft.rivals]
            if pool.length is not None:
                near += [drafter.draft(group, one, pool.length, 0.0).clean for one in new]
            neighbours.append(near)
        if not any(neighbours):
            return
        scorer.add_scores(listed, neighbours)
