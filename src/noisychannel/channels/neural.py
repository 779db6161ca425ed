"""A small network that reads the clean string, as a correction to the tables' scores.

It uses nothing but the public contract, so it is also an example of a channel of one's own.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor, nn
from torch.func import functional_call
from torch.nn.functional import dropout, pad

from noisychannel.channels import kinds
from noisychannel.channels.correcting import CorrectingChannel
from noisychannel.channels.scores import CleanBatch, EditScores
from noisychannel.errors import InputError
from noisychannel.kernels.actions import ACTIONS
from noisychannel.kernels.states import STATES

_DILATIONS = (1, 1, 2)  # Together the layers see four symbols on either side.
_DISTANCES = (*range(16), 20, 26, 34, 48, 64, 96, 128, 256)  # The upper ends of their classes.
_NEIGHBOURS = 3  # The previous, the current and the next clean symbol.
_TRUST_STEP = 0.25  # The trust in the tables learns more slowly, since it multiplies large numbers.
_WIDEST = 4096


class Corrections(NamedTuple):
    """What the network says. Each is ``[string, position, state, ...]``."""

    actions: Tensor  # [action], added to each logit of that action
    trust: Tensor  # [action], by which the tables' logits are scaled, less 1
    substitution: Tensor  # [noisy + 1]
    insertion: Tensor  # [noisy + 1]
    substitution_of: Tensor  # [neighbour], for emitting that clean symbol, whatever it is
    insertion_of: Tensor  # [neighbour]


class Reader(nn.Module):
    """Residual convolutions over the symbols and their distances from both ends of the string."""

    def __init__(self, symbols: int, outcomes: int, size: int, dropout: float) -> None:
        super().__init__()
        self.dropout = dropout
        self.symbol = nn.Embedding(symbols, size)
        self.from_start = nn.Embedding(len(_DISTANCES) + 1, size)
        self.to_end = nn.Embedding(len(_DISTANCES) + 1, size)
        self.layers = nn.ModuleList(nn.Linear(_NEIGHBOURS * size, size) for _ in _DILATIONS)
        self.hidden = nn.Linear(size, size)
        self.state_scale = nn.Parameter(torch.ones(STATES, size))
        self.state_shift = nn.Parameter(0.5 * torch.randn(STATES, size))
        self.widths = [ACTIONS, ACTIONS, outcomes, outcomes, _NEIGHBOURS, _NEIGHBOURS]
        self.output = nn.Linear(size, sum(self.widths))
        nn.init.normal_(self.symbol.weight, std=0.5)
        nn.init.normal_(self.from_start.weight, std=0.2)
        nn.init.normal_(self.to_end.weight, std=0.2)
        # So that training starts from the tables as they are.
        nn.init.zeros_(self.output.weight)
        nn.init.zeros_(self.output.bias)

    def forward(self, ids: Tensor, lengths: Tensor) -> Corrections:
        """From ``[string, position]`` and ``[string]``."""
        position = torch.arange(ids.shape[1], device=ids.device)
        remaining = lengths[:, None] - position
        edges = position.new_tensor(_DISTANCES)
        features = self.symbol(ids) + self.from_start(torch.bucketize(position, edges))
        features = features + self.to_end(torch.bucketize(remaining, edges))
        is_padding = (remaining < 0)[..., None]
        for layer, dilation in zip(self.layers, _DILATIONS, strict=True):
            seen = _with_neighbours(features.masked_fill(is_padding, 0), dilation)
            features = features + layer(seen).relu()
        hidden = self.hidden(dropout(features, self.dropout, self.training))
        by_state = torch.addcmul(self.state_shift, hidden[:, :, None], self.state_scale).relu()
        return Corrections._make(self.output(by_state).split(self.widths, -1))


def _with_neighbours(features: Tensor, distance: int) -> Tensor:
    """``[string, position, feature]``, with those so far to the left and the right beside them."""
    length = features.shape[1]
    padded = pad(features, (0, 0, distance, distance))
    return torch.cat([padded[:, :length], features, padded[:, 2 * distance :]], -1)


@kinds.built_in
class NeuralChannel(CorrectingChannel):
    """The context channel with memory, corrected at each position and state by a network.

    An edit that the tables give the log-probability t gets the logit::

        (1 + trust of its action) t + offset of its action + offset of its noisy symbol

    Args:
        size: the width of the network.
        dropout: the share of its features that training drops.
    """

    kind = "neural"
    as_noisy: Tensor

    def __init__(
        self,
        clean_symbols: Iterable[str],
        noisy_symbols: Iterable[str] | None = None,
        *,
        left: int = 2,
        right: int = 2,
        size: int = 64,
        dropout: float = 0.1,
        tokens: bool = False,
        lowercase: bool = False,
    ) -> None:
        super().__init__(
            clean_symbols, noisy_symbols, left=left, right=right, tokens=tokens, lowercase=lowercase
        )
        if type(size) is not int or not 1 <= size <= _WIDEST:
            raise InputError(f"size must be a whole number from 1 to {_WIDEST}, not {size!r}.")
        if type(dropout) not in (int, float) or not 0 <= dropout < 1:
            raise InputError(f"dropout must be at least 0 and below 1, not {dropout!r}.")
        columns = {symbol: column for column, symbol in enumerate(self.noisy_symbols)}
        other = len(columns)
        as_noisy = [columns.get(symbol, other) for symbol in self.clean_symbols]
        as_noisy += [other, other]  # For ``clean.unseen`` and ``clean.end``.
        self.register_buffer("as_noisy", torch.tensor(as_noisy), persistent=False)
        self.network = Reader(len(as_noisy), other + 1, size, dropout).double()
        self.eval()

    def _corrections(self, clean: CleanBatch) -> Corrections:
        corrections: Any
        if self.training:  # Single precision is twice as fast, and enough for a gradient step.
            singles = {name: values.float() for name, values in self.network.named_parameters()}
            corrections = functional_call(self.network, singles, (clean.ids, clean.lengths))
        else:
            corrections = self.network(clean.ids, clean.lengths)
        return cast(Corrections, corrections)

    def edit_scores(self, clean: CleanBatch) -> EditScores:
        tables = self.tables.edit_scores(clean)
        assert tables.swap is not None
        network = self._corrections(clean)
        around = self.as_noisy[pad(clean.ids, (1, 1), value=clean.end)].unfold(1, _NEIGHBOURS, 1)
        neighbours = around[:, :, None].expand_as(network.insertion_of)
        by_substitute = network.substitution.scatter_add(-1, neighbours, network.substitution_of)
        by_insert = network.insertion.scatter_add(-1, neighbours, network.insertion_of)
        # Each is [string, position, state, 1 or noisy + 1].
        by_action = (
            tables.copy[..., None],
            tables.substitution,
            tables.deletion[..., None],
            tables.insertion,
            tables.swap[..., None],
        )
        trusts = torch.split(network.trust, 1, -1)
        offsets = torch.split(network.actions, 1, -1)
        copy, substitution, deletion, insertion, swap = map(_corrected, by_action, trusts, offsets)
        return EditScores(
            copy=copy.squeeze(-1),
            substitution=substitution + by_substitute,
            deletion=deletion.squeeze(-1),
            insertion=insertion + by_insert,
            swap=swap.squeeze(-1),
            memory=True,
        )


def _corrected(logs: Tensor, trust: Tensor, offset: Tensor) -> Tensor:
    """What the tables rule out stays so, and gives the trust no gradient."""
    logs = logs.to(offset.dtype)
    return torch.addcmul(logs + offset, _TRUST_STEP * trust, logs.nan_to_num(neginf=0.0))
