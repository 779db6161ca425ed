import pytest
import torch
from oracles import log, markov_prob
from samples import Q, S

import noisychannel as nc

# In each, a is three times as likely as b.
SOURCES = {
    "lexicon": {"a": 3, "b": 1},
    "automaton": nc.Automaton.from_arcs([(0, "a", 1, 0.75), (0, "b", 1, 0.25)], {1: 1.0}),
    "grammar": nc.Grammar("S -> 'a' [0.75] | 'b' [0.25]"),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_training_a_channel_further_leaves_its_recognizer_as_it_was(kind):
    channel = nc.MarkovChannel.from_probs(0.1, Q, S)
    recognizer = nc.Recognizer(channel, SOURCES[kind])
    (-channel(["a"], ["b"]).sum()).backward()
    torch.optim.SGD(channel.parameters(), lr=1.0).step()
    assert channel.log_prob(["a"], ["b"]).exp() > 1.5 * markov_prob(0.1, Q, S, "a", "b")

    (candidates,) = recognizer.recognize(["b"], 2)
    expected = {
        clean: log(prior * markov_prob(0.1, Q, S, clean, "b"))
        for clean, prior in [("a", 0.75), ("b", 0.25)]
    }
    assert {found.clean: found.log_prob for found in candidates} == pytest.approx(expected)
