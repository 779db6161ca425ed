"""The contract of a channel: a subclass scores the edits, and all else follows from that."""

import copy
import itertools
import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from noisychannel import limits, model_file
from noisychannel.alphabet import Alphabet, EncodedPairs, Text, Tokenizer, as_batch
from noisychannel.atomic import PathLike
from noisychannel.channels import alignment, description, kinds, probabilities, records, sampling
from noisychannel.channels.alignment import Alignment
from noisychannel.channels.confusion import ConfusionMatrix
from noisychannel.channels.construction import construct, own_keywords
from noisychannel.channels.counts import TrainingCounts, Window
from noisychannel.channels.expectation import ExpectedCounts, expectation, summed_by_symbol
from noisychannel.channels.layout import Layout
from noisychannel.channels.lazy_totals import LazyMatrix, LazyTotals
from noisychannel.channels.lookup import Lookup, clean_only, in_parts, naming_oversized
from noisychannel.channels.position_totals import totals_by_position
from noisychannel.channels.probabilities import Probabilities
from noisychannel.channels.scores import (
    CleanBatch,
    EditScores,
    Positions,
    lookup_by_position,
    normalised,
)
from noisychannel.channels.totals import EditTotals
from noisychannel.channels.typical import TypicalText
from noisychannel.errors import InputError, warn
from noisychannel.estimation.interpolation import ChainWeights
from noisychannel.kernels.keys import UNSEEN
from noisychannel.kernels.states import STATE_NAMES, STATES
from noisychannel.model_file import Record
from noisychannel.pairs import Pairs
from noisychannel.parameters import MaskedModule, evaluation_mode, reading
from noisychannel.survey.segments import Excerpt
from noisychannel.survey.survey import Survey, Surveyor
from noisychannel.trellis import operators
from noisychannel.trellis.operators import Backend, untraced

_UNSEEN_NAME = "\0unseen"  # A symbol that no alphabet has.


class Channel(MaskedModule, ABC):
    """A model of Pr[noisy | clean]. A string is characters, and a list of strings is tokens.

    To add a channel, implement ``edit_scores``. The constructor takes the clean and the noisy
    symbols first. Any other arguments are saved with the channel, so they must be JSON values.

    Attributes:
        kind: the class's name in model files; by default its name in Python.
        settings: how the channel was trained.
        history: for each epoch of training, the nats per pair.
        interpolation_weights: by distribution and component, (occupancy, weight) pairs. A row's
            occupancy is its total count, and a weight holds from that occupancy upwards.
        excerpts: a few aligned errors from the training pairs, for the report.
        training_survey: the error rates and whole confusions of those pairs.
        training_counts: the expected counts of the last E-step, from which training continues.
    """

    kind: ClassVar[str]
    _constructor_keywords: dict[str, Any]
    # The clean symbols by which the counts of training and the typical text are kept.
    counted_window = Window(left=0, right=1)
    # The most symbols that an alphabet may have, and what to do about more.
    _alphabet_limit = (limits.ALPHABET_SYMBOLS, limits.LARGER_ALPHABETS)

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        # A subclass of a built-in channel is of that kind until it is registered.
        if "kind" not in vars(cls) and not kinds.is_built_in(getattr(cls, "kind", None)):
            cls.kind = cls.__name__

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        channel = super().__new__(cls)
        channel._constructor_keywords = own_keywords(cls, arguments, keywords)
        return channel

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
        self.clean_alphabet = Alphabet(clean_symbols, *self._alphabet_limit)
        self.noisy_alphabet = self.clean_alphabet
        if noisy_symbols is not None:
            self.noisy_alphabet = Alphabet(noisy_symbols, *self._alphabet_limit)
        self.set_typical_text(TypicalText.unknown(self.counted_window))
        self.settings: dict[str, Any] = {}
        self.history: list[dict[str, float]] = []
        self.interpolation_weights: dict[str, ChainWeights] = {}
        self.excerpts: list[Excerpt] = []
        self.training_survey: Survey | None = None
        self.training_counts: TrainingCounts | None = None

    # What a subclass provides.

    @abstractmethod
    def edit_scores(self, clean: CleanBatch) -> EditScores:
        """The logits of every edit at every position. They may depend on the whole clean string."""

    def structure(self) -> dict[str, Any]:
        """The constructor's own keywords, as JSON values, with which ``load`` calls it again."""
        return dict(self._constructor_keywords)

    # What every channel offers.

    @property
    def clean_symbols(self) -> tuple[str, ...]:
        return self.clean_alphabet.symbols

    @property
    def noisy_symbols(self) -> tuple[str, ...]:
        return self.noisy_alphabet.symbols

    @property
    def prior_weight(self) -> float:
        """The weight of the source that training chose for recognition, or else 1."""
        return float(self.settings.get("prior_weight", 1.0))

    def extra_repr(self) -> str:
        return f"{len(self.clean_symbols):,} clean and {len(self.noisy_symbols):,} noisy symbols"

    def _repr_html_(self) -> str:
        return description.for_a_notebook(
            self.described_in_a_sentence(), self.training_survey, self.lazy_matrix
        )

    @untraced
    def log_prob(
        self, clean: Iterable[Text], noisy: Iterable[Text], *, backend: Backend = "auto"
    ) -> Tensor:
        """ln Pr[noisy | clean], ``[pair]``, differentiable. An impossible pair gives -inf."""
        clean = as_batch(clean, "clean")
        noisy = as_batch(noisy, "noisy")
        # A subclass may score in its own way, so the short cut is not inherited.
        short_cut = vars(type(self)).get("_one_log_prob")
        if short_cut and len(clean) == len(noisy) == 1 and backend == "auto":
            score = short_cut(self, self.tokenizer.split(clean[0]), self.tokenizer.split(noisy[0]))
            if score is not None:
                return torch.full((1,), score, dtype=torch.float64, device="cpu")
        return self.encoded_log_prob(self.tokenizer.encode_pairs(clean, noisy), backend)

    def forward(self, clean: Iterable[Text], noisy: Iterable[Text]) -> Tensor:
        return self.log_prob(clean, noisy)

    @untraced
    @reading
    def expected_counts(
        self,
        clean: Iterable[Text],
        noisy: Iterable[Text],
        weights: Iterable[float] | None = None,
        *,
        backend: Backend = "auto",
    ) -> ExpectedCounts:
        """How often each edit is expected to have happened. An impossible pair adds nothing."""
        pairs = self.tokenizer.encode_pairs(clean, noisy, weights)
        parts = (expectation(part, lookup, backend) for part, lookup in self.lookups(pairs))
        counts = summed_by_symbol(parts, self.table_layout, self.counted_window)
        counts = counts._replace(log_prob=counts.log_prob[: len(pairs.weights)])
        like = self._any_tensor()
        return ExpectedCounts._make(None if part is None else part.to(like) for part in counts)

    def align(self, clean: Text, noisy: Text) -> Alignment:
        """The likeliest edits from ``clean`` to ``noisy``, with their posteriors."""
        (edits,) = self.align_all([clean], [noisy])
        if edits is None:
            raise InputError(f"this channel cannot turn {clean!r:.60} into {noisy!r:.60}.")
        return edits

    @untraced
    @reading
    def align_all(self, clean: Iterable[Text], noisy: Iterable[Text]) -> list[Alignment | None]:
        """``align`` for many pairs, with None for an impossible one."""
        aligned: list[Alignment | None] = []
        for part in self._parts(self.tokenizer.encode_pairs(clean, noisy), compact=True):
            aligned += alignment.align(self.make_lookup(part), part, self.tokenizer)
        return aligned

    @untraced
    @reading
    def sample(
        self, clean: Iterable[Text], seed: int | np.random.Generator | None = None
    ) -> list[Text]:
        """A noisy version of each clean string, in the same form: a string or a list."""
        clean = as_batch(clean, "clean")
        generator = np.random.default_rng(seed)
        used, strings = self.tokenizer.encode(clean)
        symbols = tuple(dict.fromkeys(used + self.noisy_symbols))
        nameable = self.noisy_alphabet.ids(symbols) != UNSEEN
        noisy = []
        for part in self._parts(clean_only(symbols, strings), compact=False):
            noisy += sampling.garble(self.make_lookup(part), nameable, generator).decode(symbols)
        return [self.tokenizer.like(form, made) for form, made in zip(clean, noisy, strict=True)]

    @untraced
    @reading
    def probabilities(
        self, clean: Text | None = None, position: int = 0, state: str = "unedited"
    ) -> Probabilities:
        """G, Q and S with labels: at one position of ``clean``, or on average over typical text.

        Args:
            state: at that position, if the channel has memory: ``unedited`` so far, just
                ``substituted``, ``deleted`` or ``inserted``, or ``copying`` after an earlier edit.
        """
        if state not in STATE_NAMES:
            raise InputError(f"the state must be one of {', '.join(STATE_NAMES)}, not {state!r}.")
        if clean is None:
            return self._average_probabilities()
        symbols, strings = self.tokenizer.encode([clean])
        (spelled,) = strings.decode(symbols)
        if position not in range(len(spelled) + 1):
            raise InputError(f"the position must be from 0 to {len(spelled)}, not {position}.")
        edits = self._normalised_scores(Positions(symbols, strings, self.clean_alphabet))
        number = STATE_NAMES.index(state)
        return probabilities.at_position(edits, spelled, position, number, self.noisy_alphabet)

    @untraced
    def confusion_matrix(self, counts: bool = False) -> ConfusionMatrix:
        """What each clean symbol becomes: probabilities, or the expected counts of training.

        Probabilities come from the parameters. Where edits depend on their context they are
        averaged over typical text, and a swap counts as two substitutions.
        """
        return self.lazy_matrix(counts).whole()

    @untraced
    def as_markov(self) -> "Channel":
        """The ``MarkovChannel`` that makes each edit as often as this one does in typical text."""
        markov: Channel = kinds.registered()["markov"].nearest_to(self)
        return markov

    def save(self, path: PathLike) -> None:
        """Write one safetensors file, which ``load`` reads."""
        loaded_as = kinds.registered()[self.kind] if kinds.is_built_in(self.kind) else type(self)
        if loaded_as is not type(self) and isinstance(self, loaded_as):
            warn(
                f"{type(self).__name__} is not registered, so {path} will load as a "
                f"{loaded_as.__name__}. Call register_channel before saving."
            )
        elif loaded_as is not type(self):
            raise InputError(
                f"the kind {self.kind!r} is taken. Give {type(self).__name__} another."
            )
        self.check_saveable()
        model_file.write(path, self.to_record())

    # What follows is how training, recognition and exports use a channel. It is not public.

    @property
    def table_layout(self) -> Layout:
        return Layout(self.clean_alphabet, self.noisy_alphabet)

    @property
    def typical_text(self) -> TypicalText:
        return TypicalText._make(self.constants[f"typical_{name}"] for name in TypicalText._fields)

    def set_typical_text(self, text: TypicalText) -> None:
        for name, values in text._asdict().items():
            self.constants[f"typical_{name}"] = values

    @torch.no_grad()
    def check_saveable(self) -> None:
        """Refuse a channel of a user's own whose file would not load as the same channel."""
        if kinds.is_built_in(self.kind):
            return
        record = self.to_record()
        stored = record._replace(fields=json.loads(json.dumps(record.fields)))
        clean = [list(self.clean_symbols[:size]) for size in (1, 3, 8)]
        noisy = [list(self.noisy_symbols[:size][::-1]) for size in (2, 3, 7)]
        try:
            again = type(self).from_record(stored).log_prob(clean, noisy)
        except (TypeError, ValueError, LookupError, AttributeError, RuntimeError) as error:
            fault = f"that fails ({str(error).rstrip('.')})"
        else:
            with evaluation_mode(self):
                if torch.allclose(again, self.log_prob(clean, noisy).cpu(), atol=1e-4):
                    return
            fault = "that gives other scores"
        raise InputError(
            f"cannot save this channel: load would call {type(self).__name__}(clean_symbols, "
            f"noisy_symbols, **{self.structure()!r:.200}) and fill in its state_dict, and {fault}."
        )

    def remember_counts(self, counts: TrainingCounts, longest: int = 0) -> None:
        """Keep the record of training, and take its clean side as the typical text.

        Args:
            longest: the length of the longest clean string, if it is known.
        """
        self.training_counts = counts
        self.set_typical_text(TypicalText.of_training(counts, len(self.clean_alphabet), longest))

    def described_in_a_sentence(self) -> str:
        title = description.title(self.kind, self.counted_window)
        return description.sentence(title, self.extra_repr(), self.settings, len(self.history))

    def surveyor(self, pairs: Pairs, share: float = 1.0) -> Surveyor:
        """For counting what goes wrong in some pairs, as this channel reads them."""

        def operations(clean: list[Text], noisy: list[Text]) -> list[list[str] | None]:
            alignments = self.align_all(clean, noisy)
            return [None if one is None else [edit.operation for edit in one] for one in alignments]

        return Surveyor(pairs, self.tokenizer, operations, share)

    def working_copy(self) -> Self:
        """A copy on the CPU that shares nothing that can change."""
        shared = {id(record): record for record in (self.training_counts, self.training_survey)}
        return copy.deepcopy(self, shared).cpu()

    def encoded_log_prob(
        self, pairs: EncodedPairs, backend: Backend = "auto", *, for_training: bool = False
    ) -> Tensor:
        """``log_prob`` after encoding: look up the tables, and sum over all alignments."""
        log_probs = []
        for part, lookup in self.lookups(pairs):
            index = lookup.for_training().index if for_training else lookup.index
            with naming_oversized(part):
                scores = operators.log_prob(lookup.trellis, lookup.tables, index, backend)
            log_probs.append(scores)
        return torch.cat(log_probs)[: len(pairs.weights)]  # Without an empty batch's stand-in.

    def make_lookup(self, pairs: EncodedPairs) -> Lookup:
        """The tables for these pairs. They are differentiable when gradients are enabled."""
        distinct, numbers = pairs.clean.distinct()
        positions = Positions(pairs.symbols, distinct, self.clean_alphabet)
        edits = self._normalised_scores(positions)
        return lookup_by_position(
            edits, positions, numbers, pairs, self.noisy_alphabet, self.counted_window
        )

    def lookups(self, pairs: EncodedPairs) -> Iterator[tuple[EncodedPairs, Lookup]]:
        """The pairs in one or more parts, in order, each with tables of an affordable size.

        An empty batch gets one stand-in pair of weight 0, whose score the caller must drop.
        """
        if not len(pairs.weights):
            # A network need not cope with an empty batch, and still gets its zero gradient.
            pairs = self.tokenizer.encode_pairs([""], [""], [0.0])
        for part in self._parts(pairs, compact=True):
            yield part, self.make_lookup(part)

    @reading
    def edit_totals(self) -> EditTotals:
        """How often the parameters expect each edit in the typical text."""
        layout = self.table_layout
        window = self.counted_window
        strings = self.typical_text.strings(window, len(layout.clean))
        visits = self.typical_text.visits_per_occurrence(strings, window, len(layout.clean))
        symbols = (*self.clean_symbols, _UNSEEN_NAME)
        totals = EditTotals.nothing(layout)
        for part in self._parts(clean_only(symbols, strings), compact=False):
            positions = Positions(symbols, part.clean, self.clean_alphabet)
            edits = self._normalised_scores(positions)
            totals = totals.plus(totals_by_position(edits, positions, visits, layout))
        return totals

    @reading
    def has_memory(self) -> bool:
        """Whether its scores have a state axis."""
        return self.make_lookup(clean_only(*self.tokenizer.encode([""]))).index.states > 1

    def nearest_tables(self) -> "Channel":
        """The ``TabularChannel`` with which a lexicon is searched."""
        return self.as_markov()

    def lazy_totals(self) -> LazyTotals:
        """``edit_totals``. A channel that holds no square table overrides this to need none."""
        return LazyTotals.of(self.edit_totals())

    def lazy_matrix(self, counts: bool = False) -> LazyMatrix:
        """``confusion_matrix``, before any of its rows is made."""
        expected = self.lazy_totals()
        totals = self.counted_totals() if counts else expected
        return LazyMatrix(totals, expected.copied_outside(), counts)

    def counted_totals(self) -> LazyTotals:
        """How often each edit was expected in the training pairs."""
        if self.training_counts is None:
            raise InputError("this channel was not trained, so it has no counts.")
        return LazyTotals.counted(self.training_counts.edits, self.table_layout)

    def to_record(self) -> Record:
        blueprint = records.Blueprint(
            self.clean_alphabet, self.noisy_alphabet, self.tokenizer, self.structure()
        )
        notes = records.TrainingNotes(
            self.settings,
            self.history,
            self.interpolation_weights,
            self.excerpts,
            self.training_counts,
            self.training_survey,
        )
        return records.to_record(self.kind, blueprint, self, notes)

    @classmethod
    def from_record(cls, record: Record) -> Self:
        blueprint = records.read_blueprint(record)
        cls._check_record(record, blueprint)
        with torch.random.fork_rng(devices=[]):  # A constructor may draw starting values.
            channel = construct(
                cls,
                blueprint.clean.symbols,
                blueprint.noisy.symbols,
                blueprint.structure,
                blueprint.tokenizer,
            )
        has_typical_text = records.check_typical_text(record, blueprint, channel.counted_window)
        records.load_state(record, channel)
        notes = records.read_notes(record, blueprint, channel.counted_window)
        channel.settings = notes.settings
        channel.history = notes.history
        channel.interpolation_weights = notes.interpolation_weights
        channel.excerpts = notes.excerpts
        channel.training_survey = notes.survey
        channel.training_counts = notes.counts
        if notes.counts is not None and not has_typical_text:
            channel.remember_counts(notes.counts)
        return channel.eval()

    @classmethod
    def _check_record(cls, record: Record, blueprint: records.Blueprint) -> None:
        """Refuse tensors that have the right shapes for torch, but that make no channel."""

    def _any_tensor(self) -> Tensor:
        """Something with the channel's device and dtype."""
        tensors = itertools.chain(self.parameters(), self.buffers(), [torch.zeros(0).double()])
        return next(tensor for tensor in tensors if tensor.is_floating_point())

    def _normalised_scores(self, positions: Positions) -> EditScores:
        """``edit_scores`` as log-probabilities, ``[position, ...]``."""
        scores = self.edit_scores(positions.batch(self._any_tensor().device, self))
        return normalised(scores, positions, len(self.noisy_alphabet))

    def _average_probabilities(self) -> Probabilities:
        average = probabilities.on_average(self.edit_totals())
        symbols, strings = self.tokenizer.encode([""])
        G = self._normalised_scores(Positions(symbols, strings, self.clean_alphabet)).G
        if G is None:
            return average
        return average._replace(G=probabilities.insertion_numbers(G, self.typical_text.mean_length))

    def _cells_by_position(self, pairs: EncodedPairs) -> int:
        """The size of a table that has a row for each clean position, and perhaps each state."""
        rows = len(pairs.weights) * (int(pairs.clean.lengths.max()) + 1) * STATES
        return rows * max(len(pairs.symbols), len(self.noisy_alphabet) + 1)

    def _parts(self, pairs: EncodedPairs, *, compact: bool) -> Iterable[EncodedPairs]:
        """The pairs in parts that can afford a row for each position; none for no pairs."""
        if not len(pairs.weights):
            return []
        return in_parts(pairs, self._cells_by_position, compact=compact)
