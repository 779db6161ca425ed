"""The arguments of the two public trellises, in one form."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from torch import Tensor

Trellis = Literal["w", "forward"]


class PositionScores(NamedTuple):
    """Checked scores, each by the cell (n, m) and the state that its edit leaves."""

    substitution: Tensor  # [pair, clean position, noisy position, state]
    deletion: Tensor  # [pair, clean position, 1, state]
    insertion: Tensor  # [pair, gap or 1, noisy position, state]
    swap: Tensor | None  # Like ``substitution``.
    end: Tensor  # W-trellis: ln h, [pair, insertion count]. Forward: stopping, [pair, state].
    copies: Tensor | None  # [pair, clean position, noisy position]; None with one state.
    clean_lengths: Tensor  # [pair]
    noisy_lengths: Tensor  # [pair]

    def logarithms(self) -> list[Tensor]:
        """The parts that can have a gradient."""
        parts = (self.substitution, self.deletion, self.insertion, self.swap, self.end)
        return [part for part in parts if part is not None]

    def with_logarithms(self, parts: list[Tensor]) -> "PositionScores":
        """The same pairs, with others in the place of ``logarithms()``."""
        substitution, deletion, insertion, *swaps, end = parts
        return self._replace(
            substitution=substitution,
            deletion=deletion,
            insertion=insertion,
            swap=swaps[0] if swaps else None,
            end=end,
        )

    def take(self, pairs: Tensor | slice) -> "PositionScores":
        return PositionScores._make(None if part is None else part[pairs] for part in self)


TensorVersion = Callable[[PositionScores], Tensor]
