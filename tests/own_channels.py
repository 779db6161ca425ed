"""Channels that are written against the public contract alone, as a user's would be."""

import torch
from torch import nn

import noisychannel as nc

RARE = -4.0  # The starting logit of the symbols outside the alphabet.


@nc.register_channel
class RecurrentChannel(nc.Channel):
    """A small network reads the clean string from the left, and scores every edit."""

    kind = "recurrent"

    def __init__(self, clean_symbols, noisy_symbols=None, *, size=6, dropout=0.0):
        super().__init__(clean_symbols, noisy_symbols)
        self.size = size
        self.dropout = dropout
        outcomes = len(self.noisy_symbols) + 1
        self.embedding = nn.Embedding(len(self.clean_symbols) + 2, size)
        self.network = nn.GRU(size, size, batch_first=True)
        self.actions = nn.Linear(2 * size, 5)
        self.substituted = nn.Linear(2 * size, outcomes)
        self.inserted = nn.Linear(2 * size, outcomes)
        for layer in (self.substituted, self.inserted):
            nn.init.constant_(layer.bias[-1:], RARE)
        self.double()

    def edit_scores(self, clean):
        symbols = self.embedding(clean.ids)
        states, _ = self.network(symbols)
        features = torch.cat([symbols, states], -1)
        features = nn.functional.dropout(features, self.dropout, self.training)
        copy, substitute, delete, insert, swap = self.actions(features).unbind(-1)
        return nc.EditScores(
            copy=copy + 3,
            substitution=substitute[..., None] + self.substituted(features).log_softmax(-1),
            deletion=delete - 1,
            insertion=insert[..., None] - 2 + self.inserted(features).log_softmax(-1),
            swap=swap,
        )


@nc.register_channel
class BurstyChannel(nc.Channel):
    """A table by symbol, with a Poisson number of insertions that are placed as M* does."""

    kind = "bursty"

    def __init__(self, clean_symbols, noisy_symbols=None):
        super().__init__(clean_symbols, noisy_symbols)
        rows = len(self.clean_symbols) + 2
        outcomes = len(self.noisy_symbols) + 1
        self.G = nc.Poisson(0.1)
        self.Q = nn.Parameter(torch.zeros(outcomes, dtype=torch.float64))
        self.S = nn.Parameter(torch.zeros(rows, outcomes + 2, dtype=torch.float64))
        for logits in (self.Q, self.S):
            nn.init.constant_(logits[..., -1], RARE)

    def edit_scores(self, clean):
        copy, deletion, substitution = self.S[clean.ids].tensor_split([1, 2], -1)
        return nc.EditScores(copy[..., 0] + 3, substitution, deletion[..., 0], self.Q, G=self.G)


class Wrapper(nc.Channel):
    """Another channel's scores, through the general path."""

    def __init__(self, inner):
        super().__init__(inner.clean_symbols, inner.noisy_symbols)
        self.inner = inner

    def edit_scores(self, clean):
        return self.inner.edit_scores(clean)


OWN_MODELS = ("recurrent", "bursty")
WITH_MEMORY = ("memory", "neural")
SMALL_NETWORK = ["model.size=8", "model.left=1", "model.right=1", "method.table_epochs=2"]


def fit_any(pairs, model, **options):
    """By EM if the model has it, and otherwise by gradient."""
    if model == "memory":
        return nc.fit(pairs, "context", overrides=["model.memory=true"], **options)
    if model == "neural":
        return nc.fit(pairs, model, validation=0, overrides=SMALL_NETWORK, **options)
    if model not in OWN_MODELS:
        return nc.fit(pairs, model, **options)
    return nc.fit(pairs, model, "gradient", overrides=["method.decay=0.95"], **options)
