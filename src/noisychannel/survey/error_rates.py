"""Error rates, and the edits that they are made of."""

from collections.abc import Iterable
from typing import NamedTuple

from noisychannel.survey.runs import Symbols, gathered, operation, unit_edits


class EditSplit(NamedTuple):
    """The edits at unit costs from some clean strings to their noisy ones.

    Attributes:
        length: of all the clean strings.
        swaps: of two neighbours. Each is also among the other edits, as two of them.
    """

    length: float
    substitutions: float
    deletions: float
    insertions: float
    swaps: float

    @property
    def rate(self) -> float:
        """The edits for each clean symbol; for none, as if there were one."""
        return (self.substitutions + self.deletions + self.insertions) / (self.length or 1)


def split_edits(pairs: Iterable[tuple[Symbols, Symbols, float]]) -> EditSplit:
    """Of (clean, noisy, weight) items."""
    length = 0.0
    swaps = 0.0
    edits = {"replace": 0.0, "delete": 0.0, "insert": 0.0}
    for clean, noisy, weight in pairs:
        length += weight * len(clean)
        if clean == noisy:
            continue
        steps = unit_edits(clean, noisy)
        cost = 0
        for tag, start, end, noisy_start, noisy_end in steps:
            size = max(end - start, noisy_end - noisy_start)
            edits[tag] += weight * size
            cost += size
        if cost >= 2:
            names = [operation(*run.sides(clean, noisy)) for run in gathered(steps, clean, noisy)]
            swaps += weight * names.count("swap")
    return EditSplit(length, edits["replace"], edits["delete"], edits["insert"], swaps)
