"""What every channel can do, given its tables."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn

from noisychannel import limits, model_file
from noisychannel.alphabet import Alphabet, EncodedPairs, Strings, Text, Tokenizer, as_batch
from noisychannel.atomic import PathLike
from noisychannel.channels import alignment, sampling
from noisychannel.channels.alignment import Edit, Excerpt
from noisychannel.channels.confusion import ConfusionMatrix
from noisychannel.channels.edits import ACTIONS, Lookup, tally_edits
from noisychannel.channels.smoothing import Smoothing
from noisychannel.errors import InputError
from noisychannel.estimation.interpolation import BLOCKS
from noisychannel.estimation.tally import Tally
from noisychannel.kernels import groups
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import BOUNDARY, UNSEEN
from noisychannel.model_file import Record, check
from noisychannel.trellis import operators
from noisychannel.trellis.operators import Backend
from noisychannel.trellis.tables import Index, Kind

if TYPE_CHECKING:
    from noisychannel.channels.markov import MarkovChannel

Tallies = dict[str, Tally]
Weights = dict[str, dict[str, list[tuple[float, float]]]]

# The most cells in a table that is made for one batch and has a row for each context or position.
TABLE_CELLS = 4_000_000


class ExpectedCounts(NamedTuple):
    """The E-step, summed over a batch.

    Axes follow the channel's ``clean_symbols`` and ``noisy_symbols``, with one more entry at the
    end for all unseen symbols.
    """

    log_prob: Tensor  # [pair]
    substitution: Tensor  # [clean, noisy], with copies
    deletion: Tensor  # [clean]
    insertion: Tensor  # [noisy]
    swap: Tensor  # [clean], by the first of the two symbols
    insertion_count: Tensor | None  # [count], for M* only


class Channel(nn.Module, ABC):
    """A model of Pr[noisy | clean]. A string is characters, and a list of strings is tokens.

    Attributes:
        settings: how the channel was trained.
        history: for each epoch of training, the nats per pair.
        interpolation_weights: by distribution and component, (occupancy, weight) pairs.
    """

    kind: ClassVar[str]
    trellis: ClassVar[Kind]
    window: tuple[int, int] = (0, 0)  # The clean symbols seen to the left and to the right.

    def __init__(
        self,
        clean_symbols: Iterable[str],
        noisy_symbols: Iterable[str] | None = None,
        *,
        tokens: bool = False,
        lowercase: bool = False,
    ) -> None:
        super().__init__()
        self.tokenizer = Tokenizer(bool(tokens), bool(lowercase))
        self.clean_alphabet = self.noisy_alphabet = Alphabet(clean_symbols)
        if noisy_symbols is not None:
            self.noisy_alphabet = Alphabet(noisy_symbols)
        self.tallies: Tallies = {}
        self.settings: dict[str, Any] = {}
        self.history: list[dict[str, float]] = []
        self.interpolation_weights: Weights = {}
        self.excerpts: list[Excerpt] = []

    @property
    def clean_symbols(self) -> tuple[str, ...]:
        return self.clean_alphabet.symbols

    @property
    def noisy_symbols(self) -> tuple[str, ...]:
        return self.noisy_alphabet.symbols

    def extra_repr(self) -> str:
        return f"{len(self.clean_symbols)} clean and {len(self.noisy_symbols)} noisy symbols"

    def log_prob(
        self, clean: Iterable[Text], noisy: Iterable[Text], *, backend: Backend = "auto"
    ) -> Tensor:
        """ln Pr[noisy | clean], ``[pair]``, differentiable. An impossible pair gives -inf."""
        return self.score(self.tokenizer.encode_pairs(clean, noisy), backend)

    def forward(self, clean: Iterable[Text], noisy: Iterable[Text]) -> Tensor:
        return self.log_prob(clean, noisy)

    @torch.no_grad()
    def expected_counts(
        self,
        clean: Iterable[Text],
        noisy: Iterable[Text],
        weights: Iterable[float] | None = None,
        *,
        backend: Backend = "auto",
    ) -> ExpectedCounts:
        """How often each edit is expected to have happened. An impossible pair adds nothing."""
        rows, columns = len(self.clean_alphabet) + 1, len(self.noisy_alphabet) + 1
        totals = [torch.zeros(shape).double() for shape in ((rows, columns), rows, columns, rows)]
        substitution, deletion, insertion, swap = totals
        pairs, log_probs = self.tokenizer.encode_pairs(clean, noisy, weights), []
        lengths = torch.zeros(int(pairs.noisy.lengths.max(initial=0)) + 1).double()
        for piece, lookup, log_prob, arrays in self._expectations(pairs, backend):
            counts = [torch.from_numpy(table) for table in arrays]
            at_row = torch.from_numpy(lookup.windows[:, self.window[0]] % rows)
            at_column = torch.from_numpy(self.noisy_alphabet.ids(piece.symbols) % columns)
            by_symbol = counts[0].new_zeros(rows, len(at_column)).index_add_(0, at_row, counts[0])
            substitution.index_add_(1, at_column, by_symbol)
            deletion.index_add_(0, at_row, counts[1])
            insertion.index_add_(0, at_column, counts[2].sum(0))
            swap.index_add_(0, at_row[: len(counts[3])], counts[3])
            lengths[: counts[4].shape[1]] += counts[4].sum(0)
            log_probs.append(torch.from_numpy(log_prob))
        like = next(self.parameters())
        scores, substitution, deletion, insertion, swap = (
            t.to(like) for t in (torch.cat(log_probs), *totals)
        )
        insertion_count = lengths.to(like) if self.trellis == "w" else None
        return ExpectedCounts(scores, substitution, deletion, insertion, swap, insertion_count)

    def align(self, clean: Text, noisy: Text) -> list[Edit]:
        """The likeliest edits from ``clean`` to ``noisy``, with their posteriors."""
        edits = self.align_all([clean], [noisy])[0]
        if edits is None:
            raise InputError(f"this channel cannot turn {clean!r:.60} into {noisy!r:.60}.")
        return edits

    @torch.no_grad()
    def align_all(self, clean: Iterable[Text], noisy: Iterable[Text]) -> list[list[Edit] | None]:
        """``align`` for many pairs, with None for an impossible one."""
        joiner, aligned = self.tokenizer.join(["", ""]), list[list[Edit] | None]()
        for part in by_position(self.tokenizer.encode_pairs(clean, noisy), compact=True):
            aligned += alignment.align(self.trellis, self.lookup(part), part, joiner)
        return aligned

    @torch.no_grad()
    def sample(
        self, clean: Iterable[Text], seed: int | np.random.Generator | None = None
    ) -> list[Text]:
        """A noisy version of each clean string, in the same form: a string or a list."""
        clean, generator = as_batch(clean, "clean"), np.random.default_rng(seed)
        pairs = self.tokenizer.encode_pairs(clean, [""] * len(clean))
        symbols = tuple(dict.fromkeys(pairs.symbols + self.noisy_symbols))
        nameable, noisy = self.noisy_alphabet.ids(symbols) != UNSEEN, []
        for part in by_position(pairs._replace(symbols=symbols), compact=False):
            insertions = self._draw_insertions(part.clean.lengths, generator)
            noisy += sampling.garble(self.lookup(part), nameable, insertions, generator).decode(
                symbols
            )
        return list(map(self.tokenizer.like, clean, noisy))

    def confusion_matrix(self, counts: bool = False) -> ConfusionMatrix:
        """What each clean symbol becomes: probabilities, or the expected counts of training."""
        return self.as_markov().confusion_matrix(counts)

    def save(self, path: PathLike) -> None:
        """Write one safetensors file, which ``load`` reads."""
        model_file.write(path, self.to_record())

    @abstractmethod
    def as_markov(self) -> "MarkovChannel":
        """The nearest Markov channel."""

    # What follows is how training and recognition use a channel. It is not public.

    @abstractmethod
    def lookup(self, pairs: EncodedPairs) -> Lookup:
        """The tables for these pairs. They are differentiable when gradients are enabled."""

    @abstractmethod
    def reestimate(
        self, tallies: Tallies, smoothing: Smoothing, fixed: Collection[str] = ()
    ) -> None:
        """The M-step, for those of G, Q and S that are not ``fixed``."""

    @abstractmethod
    def grow(self, clean: Alphabet, noisy: Alphabet) -> None:
        """Take on extensions of the alphabets, sharing out the probability of unseen symbols."""

    @abstractmethod
    def _restore(self, record: Record) -> None:
        """Validate and take the parameters of a record."""

    def _draw_insertions(self, lengths: Ints, generator: np.random.Generator) -> Ints | None:
        return None

    def _pieces(self, pairs: EncodedPairs) -> Iterator[tuple[EncodedPairs, Lookup]]:
        yield pairs, self.lookup(pairs)

    def _expectations(
        self, pairs: EncodedPairs, backend: Backend
    ) -> Iterator[tuple[EncodedPairs, Lookup, Floats, groups.Tables]]:
        for piece, lookup in self._pieces(pairs):
            weights = torch.from_numpy(piece.weights)
            yield (
                piece,
                lookup,
                *operators.expected_counts(self.trellis, *lookup[:2], weights, backend),
            )

    def score(self, pairs: EncodedPairs, backend: Backend = "auto") -> Tensor:
        lookups = (lookup[:2] for _, lookup in self._pieces(pairs))
        return torch.cat([operators.log_prob(self.trellis, *lookup, backend) for lookup in lookups])

    @torch.no_grad()
    def tally(self, pairs: EncodedPairs, block: int, cutoff: float) -> tuple[Floats, Tallies]:
        """The E-step of training: ln Pr[Y|U], and the counts above ``cutoff``."""
        log_probs, edits, tallies = [], [], {}
        for piece, lookup, log_prob, counts in self._expectations(pairs, "auto"):
            log_probs.append(log_prob)
            edits.append(
                tally_edits(lookup, counts, self.noisy_alphabet.ids(piece.symbols), block, cutoff)
            )
            if self.trellis == "w":
                rows, count = np.nonzero(counts.end > cutoff)
                length = np.flatnonzero(np.bincount(piece.clean.lengths))[rows]
                tallies["lengths"] = Tally.of(counts.end[rows, count], block, length, count)
        tallies["edits"] = edits[0] if len(edits) == 1 else Tally.total(edits)
        return np.concatenate(log_probs), tallies

    def structure(self) -> dict[str, Any]:
        """The constructor's keywords, apart from the tokenizer's."""
        return {}

    def to_record(self) -> Record:
        tensors = dict(self.state_dict())
        for name, (keys, values) in self.tallies.items():
            tensors[f"counts.{name}.keys"] = torch.from_numpy(keys)
            tensors[f"counts.{name}.values"] = torch.from_numpy(values)
        fields = {
            "clean_symbols": list(self.clean_symbols),
            "noisy_symbols": list(self.noisy_symbols),
            "structure": dataclasses.asdict(self.tokenizer) | self.structure(),
            "settings": self.settings,
            "history": self.history,
            "interpolation_weights": self.interpolation_weights,
            "excerpts": self.excerpts,
            "counts": list(self.tallies),
        }
        return Record(self.kind, fields, tensors)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        fields = record.fields
        channel = cls(
            [], **fields["structure"]
        )  # Empty, so that sizes are checked before allocating.
        channel.clean_alphabet = Alphabet(fields["clean_symbols"])
        channel.noisy_alphabet = Alphabet(fields["noisy_symbols"])
        channel._restore(record)
        channel.settings = dict(fields["settings"])
        channel.history = [
            {name: value + 0 for name, value in dict(entry).items()} for entry in fields["history"]
        ]
        channel.interpolation_weights = {
            name: {part: [(n, w) for n, w in pairs] for part, pairs in dict(parts).items()}
            for name, parts in dict(fields["interpolation_weights"]).items()
        }
        channel.excerpts = [
            Excerpt([(str(a), str(b)) for a, b in steps], range(len(steps))[focus])
            for steps, focus in fields["excerpts"]
        ]
        clean = [(BOUNDARY, len(channel.clean_alphabet))] * (sum(channel.window) + 1)
        large = limits.STRING_SYMBOLS + 1
        ranges = {
            "edits": [(0, BLOCKS), *clean, (0, ACTIONS), (UNSEEN, len(channel.noisy_alphabet))],
            "lengths": [(0, BLOCKS), (0, large), (0, large)],
        }
        for name in fields["counts"]:
            low, high = np.array(ranges[name]).T
            keys = record.integers(f"counts.{name}.keys", BOUNDARY, large, None, len(low)).numpy()
            values = record.floats(f"counts.{name}.values", len(keys)).double().numpy()
            inside = ((keys >= low) & (keys < high)).all() and (values >= 0).all()
            check(bool(inside), f"the counts of {name} are out of range")
            channel.tallies[name] = Tally(keys, values)
        return channel


def make_index(pairs: EncodedPairs, rows: Ints, ends: Ints) -> Index:
    parts = (rows, *pairs.clean, *pairs.noisy, ends.astype(np.int32, copy=False))
    return Index._make(map(torch.from_numpy, parts))


def halves(pairs: EncodedPairs) -> list[EncodedPairs]:
    return [pairs.take(half) for half in np.array_split(np.arange(len(pairs.weights)), 2)]


def by_position(pairs: EncodedPairs, compact: bool) -> Iterator[EncodedPairs]:
    """The pairs in order, in parts that can afford a table with a row for each clean position."""
    count = len(pairs.weights)
    if count == 1 or 0 < (len(pairs.clean.ids) + count) * len(pairs.symbols) <= TABLE_CELLS:
        yield pairs
    elif count:
        for half in halves(pairs):
            yield from by_position(half.compact() if compact else half, compact)


def clean_only(symbols: tuple[str, ...], clean: Strings) -> EncodedPairs:
    """Clean strings paired with empty ones, for looking up their rows."""
    nothing = Strings(clean.ids[:0], np.zeros_like(clean.offsets))
    return EncodedPairs(symbols, clean, nothing, np.ones(len(clean.offsets) - 1))


def as_parameter(probs: Floats, like: Tensor | None = None) -> nn.Parameter:
    """The logits of ``probs``, which are overwritten, with the device and dtype of ``like``."""
    logits = torch.from_numpy(probs).log_()
    return nn.Parameter(logits if like is None else logits.to(like))
