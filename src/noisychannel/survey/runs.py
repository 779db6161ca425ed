"""The places where a noisy string differs from its clean one."""

from collections.abc import Sequence
from typing import NamedTuple

from rapidfuzz.distance import Levenshtein

Symbols = Sequence[str]  # A string of characters, or a sequence of longer symbols.
Sides = tuple[tuple[str, ...], tuple[str, ...]]  # Some clean symbols, and what they became.
Opcode = tuple[str, int, int, int, int]  # As in ``difflib``.

_WIDEST_GAP = 16  # Runs that lie further apart than this are not tried as one.


class EditRun(NamedTuple):
    """Neighbouring edits: ``clean[start:end]`` came out as ``noisy[noisy_start:noisy_end]``."""

    start: int
    end: int
    noisy_start: int
    noisy_end: int

    @property
    def cost(self) -> int:
        """The unit edits that it takes, if none of its symbols is a copy."""
        return max(self.end - self.start, self.noisy_end - self.noisy_start)

    def through(self, later: "EditRun") -> "EditRun":
        return EditRun(self.start, later.end, self.noisy_start, later.noisy_end)

    def sides(self, clean: Symbols, noisy: Symbols) -> Sides:
        return tuple(clean[self.start : self.end]), tuple(noisy[self.noisy_start : self.noisy_end])


class AlignedPair(NamedTuple):
    """A pair and its runs, in order."""

    clean: Symbols
    noisy: Symbols
    weight: float
    runs: list[EditRun]


def unit_edits(clean: Symbols, noisy: Symbols) -> list[Opcode]:
    """The edits of an alignment at unit costs. It is the one that jiwer takes."""
    return [step for step in Levenshtein.opcodes(clean, noisy).as_list() if step[0] != "equal"]


def _without_common_ends(run: EditRun, clean: Symbols, noisy: Symbols) -> EditRun:
    start, end, noisy_start, noisy_end = run
    while start < end and noisy_start < noisy_end and clean[start] == noisy[noisy_start]:
        start += 1
        noisy_start += 1
    while start < end and noisy_start < noisy_end and clean[end - 1] == noisy[noisy_end - 1]:
        end -= 1
        noisy_end -= 1
    return EditRun(start, end, noisy_start, noisy_end)


def _as_one(first: EditRun, second: EditRun, clean: Symbols, noisy: Symbols) -> EditRun | None:
    """Two runs are one if they touch, or if an alignment that is as good makes them touch.

    So ``ie`` to ``ei`` is one run, even if it was aligned as an insertion, a copy and a deletion.
    """
    gap = second.start - first.end
    if gap == 0:
        return first.through(second)
    if gap > _WIDEST_GAP:
        return None
    whole = _without_common_ends(first.through(second), clean, noisy)
    return whole if whole.cost <= first.cost + second.cost else None


def gathered(edits: list[Opcode], clean: Symbols, noisy: Symbols) -> list[EditRun]:
    """The runs of ``unit_edits``, in order. At least one copy lies between any two."""
    runs: list[EditRun] = []
    for _, *bounds in edits:
        run = EditRun(*bounds)
        both = _as_one(runs[-1], run, clean, noisy) if runs else None
        if both is None:
            runs.append(run)
        else:
            runs[-1] = both
    return runs


def with_doubled_symbol(run: EditRun, clean: Symbols, noisy: Symbols) -> EditRun:
    """One symbol that is gained or lost beside its like takes that in: ``l`` to ``ll``."""
    lost, gained = run.sides(clean, noisy)
    if len(lost + gained) != 1:
        return run
    (symbol,) = lost + gained
    if run.start > 0 and clean[run.start - 1] == symbol:
        return run._replace(start=run.start - 1, noisy_start=run.noisy_start - 1)
    if run.end < len(clean) and clean[run.end] == symbol:
        return run._replace(end=run.end + 1, noisy_end=run.noisy_end + 1)
    return run


def operation(clean: tuple[str, ...], noisy: tuple[str, ...]) -> str:
    """The name for a run with these two sides."""
    if not clean:
        return "insert"
    if not noisy:
        return "delete"
    if len(clean) == 1 and len(noisy) == 1:
        return "substitute"
    if len(clean) == 1:
        return "double" if noisy == clean * 2 else "split"
    if len(noisy) == 1:
        return "undouble" if clean == noisy * 2 else "merge"
    return "swap" if len(clean) == 2 and noisy == clean[::-1] else "rewrite"
