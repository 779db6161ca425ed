"""The best alignment of two versions' letters between anchors, with stretches left unpaired.

It is a chain of local alignments. A letter scores for a match, pays for an edit, and is free if it
is skipped. Starting or ending a skip has a price that depends on the joints there, since it is
mostly whole lines that go missing. At clean joint i and noisy joint j there are three states:

    arrived[i, j] = max(leaving[i-1, j-1] + match or - edit,
                        leaving[i-1, j] - edit,
                        arrived[i, j-1] - edit)
    skipping[i, j] = max(skipping[i-1, j], skipping[i, j-1], arrived[i, j] + meeting - skip)
    leaving[i, j] = max(arrived[i, j] + 2 meeting,
                        skipping[i, j] - skip + meeting,
                        leaving[i, j-1] - edit)

Many stretches between anchors are computed at once, a row at a time.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noisychannel.readers.line_anchors import Anchor
from noisychannel.readers.line_letters import BREAK, WALL, Integers, Letters, stretches

UNPAIRED = -1

_Scores = NDArray[np.int32]
_MATCH = 10
_WALL_EDIT = 100_000
_IMPOSSIBLE = -(10**9)
# Text is only paired this many letters from an anchor, which bounds the trellis.
_REACH = 256
_BATCH_CELLS = 3_000_000


class JointScores(NamedTuple):
    """Tables ``[clean joint, noisy joint]`` in the order tight, space, break. A match scores 10.

    Attributes:
        meeting: the reward for each of ending and starting at these joints.
        skip: the price of starting or ending a skip at them.
    """

    meeting: Sequence[Sequence[int]]
    skip: Sequence[Sequence[int]]


SAME_BREAKS = JointScores(
    meeting=[[0, 0, 0], [0, 4, 8], [0, 10, 24]],
    skip=[[120, 120, 90], [120, 100, 70], [90, 70, 2]],
)
OTHER_BREAKS = JointScores(
    meeting=[[0, 0, 0], [0, 4, 7], [0, 8, 9]],
    skip=[[100, 100, 18], [100, 70, 7], [18, 7, 2]],
)

_ARRIVED, _SKIPPING, _LEAVING = range(3)


class _Move(NamedTuple):
    """A way into a state: the letters that it takes, and the state that it comes from."""

    clean: int
    noisy: int
    source: int


# ``[state, choice]``, in the order of the recurrences above. The last one wins a tie.
_MOVES = np.array(
    [
        [_Move(0, 1, _ARRIVED), _Move(1, 0, _LEAVING), _Move(1, 1, _LEAVING)],
        [_Move(0, 1, _SKIPPING), _Move(1, 0, _SKIPPING), _Move(0, 0, _ARRIVED)],
        [_Move(0, 1, _LEAVING), _Move(0, 0, _SKIPPING), _Move(0, 0, _ARRIVED)],
    ]
)


class Partners(NamedTuple):
    """For each clean letter, the noisy joints around its noisy letters, or ``UNPAIRED``."""

    starts: Integers
    stops: Integers


class _Window(NamedTuple):
    """One version's part of a batch, ``[place, stretch]``. Places past a stretch are never used."""

    codes: NDArray[np.uint32]
    joints: NDArray[np.uint8]
    edits: _Scores


def _window(letters: Letters, starts: Integers, size: int, edit: int) -> _Window:
    places = starts + np.arange(size + 1)[:, None]
    codes = letters.codes.take(places[:-1], mode="clip")
    edits = np.where(codes == WALL, _WALL_EDIT, edit).astype(np.int32)
    return _Window(codes, letters.joints.take(places, mode="clip"), edits)


def _choice(best: _Scores, second: _Scores, third: _Scores) -> NDArray[np.uint8]:
    """Which of a state's three moves gave its best score."""
    choices: NDArray[np.uint8] = np.maximum(best == second, (best == third) * np.uint8(2))
    return choices


def _best_choices(clean: _Window, noisy: _Window, scores: JointScores) -> NDArray[np.uint8]:
    """``[state, clean joint, noisy joint, stretch]``, as indexes into ``_MOVES``."""
    meetings = np.array(scores.meeting, np.int32)
    skips = np.array(scores.skip, np.int32)
    choices = np.empty((len(_MOVES), len(clean.joints), *noisy.joints.shape), np.uint8)
    inserted = np.zeros(noisy.joints.shape, np.int32)
    inserted[1:] = noisy.edits.cumsum(axis=0)

    def with_insertions(row: _Scores) -> _Scores:
        return np.maximum.accumulate(row + inserted) - inserted

    skipping = np.full_like(inserted, _IMPOSSIBLE)
    deleted = skipping.copy()
    replaced = skipping.copy()
    replaced[0] = 0
    for i, joints in enumerate(clean.joints):
        kinds = noisy.joints + joints * len(meetings)
        meeting = meetings.take(kinds)
        turn = meeting - skips.take(kinds)

        arrived = with_insertions(np.maximum(deleted, replaced))
        choices[_ARRIVED, i] = _choice(arrived, deleted, replaced)

        skipped = skipping
        ended = arrived + turn
        skipping = np.maximum.accumulate(np.maximum(skipped, ended))
        choices[_SKIPPING, i] = _choice(skipping, skipped, ended)

        resumed = skipping + turn
        continued = arrived + 2 * meeting
        leaving = with_insertions(np.maximum(resumed, continued))
        choices[_LEAVING, i] = _choice(leaving, resumed, continued)

        if i < len(clean.codes):
            deleted = leaving - clean.edits[i]
            matches = (noisy.codes == clean.codes[i]) & (clean.codes[i] != WALL)
            edits = np.maximum(noisy.edits, clean.edits[i])
            replaced[0] = _IMPOSSIBLE
            replaced[1:] = leaving[:-1] + np.where(matches, np.int32(_MATCH), -edits)
    return choices


def _trace_back(
    choices: NDArray[np.uint8], corners: Integers, sizes: Integers, partners: Partners
) -> None:
    """Write each stretch's best path into ``partners``. The others are ``[stretch, version]``."""
    stretch = np.arange(len(sizes))
    state = np.full(len(sizes), _ARRIVED)
    i, j = sizes.T
    while len(stretch):
        clean_step, noisy_step, source = _MOVES[state, choices[state, i, j, stretch]].T
        clean_joint = corners[stretch, 0] + i
        noisy_joint = corners[stretch, 1] + j
        starting = (state == _LEAVING) & (source != _LEAVING)
        partners.starts[clean_joint[starting]] = noisy_joint[starting]
        stopping = (state != _ARRIVED) & (source == _ARRIVED) & (clean_joint > 0)
        partners.stops[clean_joint[stopping] - 1] = noisy_joint[stopping]
        i = i - clean_step
        j = j - noisy_step
        going = (i > 0) | (j > 0) | (source != _ARRIVED)
        stretch, state, i, j = (values[going] for values in (stretch, source, i, j))


def _batches(sizes: Integers) -> Iterator[Integers]:
    """The numbers of stretches of about the same shape, few enough to hold their trellises."""
    shapes = np.ceil(2 * np.log2(sizes + 1)).astype(np.int64)
    for shape in np.unique(shapes, axis=0):
        members = np.flatnonzero((shapes == shape).all(axis=1))
        cells = int((sizes[members].max(axis=0) + 1).prod()) * len(members)
        yield from np.array_split(members, -(-cells // _BATCH_CELLS))


def _within_reach(letters: Letters, anchors: Integers) -> tuple[Letters, Integers]:
    """The letters near these joints, and the joints' numbers among them.

    One more letter is added, so that the document's last joint is inside the last stretch.
    """
    far = np.diff(anchors) > 2 * _REACH
    hidden = stretches(len(letters.codes), anchors[:-1][far] + _REACH, anchors[1:][far] - _REACH)
    near = letters.without(hidden)
    joints = np.searchsorted(near.origins, letters.origins[anchors])
    joints[-1] += 1
    codes = np.append(near.codes, np.uint32(ord("\n")))
    origins = np.append(near.origins, near.origins[-1])
    return Letters(codes, np.append(near.joints, np.uint8(BREAK)), origins), joints


def find_partners(
    clean: Letters, noisy: Letters, anchors: list[Anchor], tolerance: float, scores: JointScores
) -> Partners:
    """The best alignment through the anchors, numbered as in the whole documents.

    Args:
        tolerance: the error rate at which pairing text scores the same as skipping it.
    """
    edit = round(_MATCH * (1 - tolerance) / tolerance)
    clean_anchors, noisy_anchors = np.array(anchors).T
    clean, clean_anchors = _within_reach(clean, clean_anchors)
    noisy, noisy_anchors = _within_reach(noisy, noisy_anchors)
    corners = np.column_stack([clean_anchors, noisy_anchors])
    sizes = np.diff(corners, axis=0)
    near = Partners(*np.full((2, len(clean.codes)), UNPAIRED))
    for batch in _batches(sizes):
        clean_size, noisy_size = sizes[batch].max(axis=0)
        clean_window = _window(clean, clean_anchors[batch], clean_size, edit)
        noisy_window = _window(noisy, noisy_anchors[batch], noisy_size, edit)
        choices = _best_choices(clean_window, noisy_window, scores)
        _trace_back(choices, corners[batch], sizes[batch], near)

    paired = np.flatnonzero((near.starts[:-1] != UNPAIRED) & (clean.codes[:-1] != WALL))
    whole = Partners(*np.full((2, clean.origins[-1]), UNPAIRED))
    whole.starts[clean.origins[paired]] = noisy.origins[near.starts[paired]]
    whole.stops[clean.origins[paired]] = noisy.origins[near.stops[paired]]
    return whole
