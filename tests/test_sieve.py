"""The sieve's bound against the tensor trellis. The searches' own tests cannot see a loose one."""

import math

import numpy as np
import pytest
import torch
from samples import Q, S, random_strings, strings

import noisychannel as nc
from noisychannel.kernels import sieve
from noisychannel.kernels.compiler import lean_kernel
from noisychannel.kernels.sieve import begin_sifting, sift


@lean_kernel
def sift_batch(words, noisy, batch, work, bounds):
    begin_sifting(words, noisy, work)
    sift(words, noisy, batch, len(batch), 0.5, work, bounds)


def assert_tight(channel, words, queries):
    """With a tilt of a half for each insertion, which the expected values get from the channel."""
    search = nc.Recognizer(channel, words)._search
    laid_out = search._index._words
    work = sieve.new_sieve(len(laid_out.scores))
    in_order = [search._list.words[at] for at in search._index._order]
    for query in queries:
        lookup = channel.make_lookup(channel.tokenizer.encode_pairs(in_order, [query] * len(words)))
        tables = lookup.tables._replace(insertion=lookup.tables.insertion + math.log(0.5))
        expected = nc.trellis.tables.tensor_log_prob("forward", tables, lookup.index).exp().numpy()
        bounds = np.empty(len(words))
        batch = np.arange(len(words), dtype=np.int32)
        sift_batch(laid_out, search._alphabet.ids(query), batch, work, bounds)
        assert (bounds >= expected).all()
        assert bounds == pytest.approx(expected, rel=2e-3, abs=1e-26)


@torch.no_grad()
def test_runs_of_insertions_of_every_length_are_summed():
    queries = random_strings("ab", list(range(sieve.LONGEST_SIFTED, 0, -1)))
    channel = nc.MarkovChannel.from_probs(0.6, Q, S)
    assert_tight(channel, ["a", "b"], queries)
    assert_tight(channel, [word for word in strings("ab", 5) if len(word) == 5], queries)


@torch.no_grad()
def test_swaps_count_only_where_the_query_has_the_two_symbols_crossed():
    clean = random_strings("abc", [4] * 90)
    noisy = [(u[1::-1] + u[2:], u[:2] + u[:1:-1], u[2:])[at % 3] for at, u in enumerate(clean)]
    channel = nc.fit(list(zip(clean, noisy, strict=True)), "context", max_epochs=2)
    assert_tight(channel, sorted(set(clean))[:30], noisy[:12])
