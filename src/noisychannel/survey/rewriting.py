"""Runs of edits between two alphabets, as in transliteration.

There nothing is copied, so unit costs cannot align a pair, and a whole word would be one run. So a
channel aligns it, and each substitution is a run together with the gains and losses beside it.
"""

import itertools
import unicodedata
from collections import Counter
from collections.abc import Sequence

from noisychannel.kernels.actions import ACTION_NAMES, CLEAN_STEPS, NOISY_STEPS
from noisychannel.survey.runs import AlignedPair, EditRun, Sides, Symbols


def _is_gain_or_loss(run: EditRun) -> bool:
    return run.start == run.end or run.noisy_start == run.noisy_end


def _touch(first: EditRun, second: EditRun) -> bool:
    return (first.end, first.noisy_end) == (second.start, second.noisy_start)


def _starts_with_mark(sides: Sides) -> bool:
    return any(side and unicodedata.category(side[0][0]).startswith("M") for side in sides)


def single_edits(clean: Symbols, noisy: Symbols, operations: Sequence[str]) -> list[EditRun]:
    """A run for each substitution, and one for the gains and losses between two."""
    runs: list[EditRun] = []
    n = 0
    m = 0
    for action in map(ACTION_NAMES.index, operations):
        run = EditRun(n, n + CLEAN_STEPS[action], m, m + NOISY_STEPS[action])
        n = run.end
        m = run.noisy_end
        sides = run.sides(clean, noisy)
        if sides[0] == sides[1]:
            continue
        follows = bool(runs) and _touch(runs[-1], run)
        if follows and (_starts_with_mark(sides) or all(map(_is_gain_or_loss, (runs[-1], run)))):
            runs[-1] = runs[-1].through(run)
        else:
            runs.append(run)
    return runs


class _Companions:
    """How often each run occurs, alone and together with each run that touches it."""

    def __init__(self, pairs: list[AlignedPair]) -> None:
        self._counts: Counter[Sides] = Counter()
        for clean, noisy, _, runs in pairs:
            couples = [a.through(b) for a, b in itertools.pairwise(runs) if _touch(a, b)]
            self._counts.update(run.sides(clean, noisy) for run in (*runs, *couples))

    def _share(self, pair: AlignedPair, host: int, guest: int) -> float:
        """Of the occurrences of the run ``host``, the share that has this neighbour."""
        if host not in range(len(pair.runs)) or _is_gain_or_loss(pair.runs[host]):
            return 0.0
        first, second = (pair.runs[at] for at in sorted((host, guest)))
        if not _touch(first, second):
            return 0.0
        together = first.through(second).sides(pair.clean, pair.noisy)
        return self._counts[together] / self._counts[pair.runs[host].sides(pair.clean, pair.noisy)]

    def joined(self, pair: AlignedPair) -> list[EditRun]:
        """Each gain or loss joins the substitution that it more regularly comes with.

        In ``shy`` to ``ши``, the lost ``h`` joins ``s`` to ``ш``, and not ``y`` to ``и``.
        """
        runs: list[EditRun] = []
        joins_previous = False
        for at, run in enumerate(pair.runs):
            is_guest = _is_gain_or_loss(run)
            before = self._share(pair, at - 1, at) if is_guest else 0.0
            after = self._share(pair, at + 1, at) if is_guest else 0.0
            if joins_previous or (before > 0 and before >= after):
                runs[-1] = runs[-1].through(run)
            else:
                runs.append(run)
            joins_previous = after > before
        return runs


def with_gains_and_losses_joined(pairs: list[AlignedPair]) -> list[AlignedPair]:
    """For pairs whose runs are ``single_edits``."""
    companions = _Companions(pairs)
    return [pair._replace(runs=companions.joined(pair)) for pair in pairs]
