"""What a channel made of tables adds to the contract: EM, growing alphabets and search bounds."""

from abc import abstractmethod
from collections.abc import Collection
from typing import Any, Self

from torch import Tensor

from noisychannel.alphabet import Alphabet, EncodedPairs
from noisychannel.channels.channel import Channel
from noisychannel.channels.counts import TrainingCounts
from noisychannel.channels.scores import CleanBatch
from noisychannel.channels.smoothing import Smoothing
from noisychannel.errors import InputError
from noisychannel.kernels.compiler import Ints
from noisychannel.trellis.tables import LogTables


class TabularChannel(Channel):
    """A channel whose edits depend only on the ``counted_window`` of clean symbols.

    Positions with the same window share a row of its tables. So it scores a batch without calling
    ``edit_scores``, its expected counts by window are enough for an M-step, and a search can bound
    the score of every word in advance.
    """

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "edit_scores" in vars(cls) and "make_lookup" not in vars(cls):
            raise InputError(
                f"{cls.__name__} overrides edit_scores, which its tables would ignore. Subclass "
                "Channel instead, keep this channel as an attribute, and call its edit_scores."
            )

    @abstractmethod
    def reestimate(
        self, counts: TrainingCounts, smoothing: Smoothing, fixed: Collection[str] = ()
    ) -> None:
        """The M-step, for those of G, Q and S that are not ``fixed``."""

    @abstractmethod
    def grow(self, clean: Alphabet, noisy: Alphabet) -> None:
        """Take on extensions of the alphabets, sharing out the probability of unseen symbols."""

    @abstractmethod
    def window_tables(self, symbols: tuple[str, ...], windows: Ints) -> LogTables:
        """Tables with a row for each window in each state, and a column for each of ``symbols``.

        Args:
            windows: ``[window, offset]``, positions in ``symbols`` or ``BOUNDARY``, with no state.

        Returns:
            ``insertion`` may have one row for all. ``end`` is stopping, ``[window or 1, 1]``, which
            counts only at a window that is centred on the boundary.
        """

    def log_insertion_weights(self, lengths: Ints, width: int) -> Tensor | None:
        """M*'s ln h(i), ``[length, i below width]``. None if the tables alone give the scores."""
        return None

    def _check_ids(self, clean: CleanBatch) -> None:
        """A channel that builds on this one must read text, and number symbols, as it does."""
        owner = clean.owner
        if owner is None or owner is self:
            return
        if (owner.clean_symbols, owner.noisy_symbols) != (self.clean_symbols, self.noisy_symbols):
            raise InputError(
                f"{type(owner).__name__} must have the same clean_symbols and noisy_symbols, in "
                f"the same order, as the {type(self).__name__} whose edit_scores it uses."
            )
        for option in ("tokens", "lowercase"):
            if getattr(self.tokenizer, option) and not getattr(owner.tokenizer, option):
                raise InputError(
                    f"{type(owner).__name__} needs {option}=True, as the {type(self).__name__} "
                    "whose edit_scores it uses has."
                )

    @property
    def sums_alignments(self) -> bool:
        """Whether a pair's score is its tables' sum. A subclass's own may be below that."""
        return type(self).encoded_log_prob is TabularChannel.encoded_log_prob

    def has_memory(self) -> bool:
        return self.counted_window.memory

    def nearest_tables(self) -> Self:
        return self

    def working_copy(self) -> Self:
        return super().working_copy().double().requires_grad_()

    def _cells_by_position(self, pairs: EncodedPairs) -> int:
        positions = len(pairs.clean.ids) + len(pairs.weights)
        return positions * self.counted_window.states * len(pairs.symbols)
