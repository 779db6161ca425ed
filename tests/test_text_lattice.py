"""The lattice of running text, against enumerating its paths."""

import functools
import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import WORDS, random_strings

import noisychannel as nc
from noisychannel.kernels.lattice import END
from noisychannel.recognition.running import lattice as lattices
from noisychannel.recognition.running.choices import Choice, Unit
from noisychannel.recognition.running.error_rate import RateScale
from noisychannel.recognition.running.lattice import Conditions, TextLattice
from noisychannel.sources.backoff_ngram import as_ngram

probs = st.sampled_from([0.02, 0.3, 0.9])
spellings = st.text("abc", max_size=2)


@functools.cache
def trigram():
    """Fitted on first use, or every test process would compile its kernels to collect this file."""
    return nc.fit_ngram(random_strings("abc", [3, 5, 8, 2, 6] * 6), 3)


@st.composite
def unit_lists(draw):
    """Each choice is (span, spelling, is a change, source, Pr[y|u], Pr[u|u], Pr[y|y])."""
    count = draw(st.integers(1, 4))
    units = []
    for at in range(count):
        spans = st.integers(1, min(2, count - at))
        changes = st.tuples(spans, spellings, st.just(True), probs, probs, probs, probs)
        keep = (1, draw(spellings), False, draw(probs), 1, 1, 1)
        units.append([keep, *draw(st.lists(changes, max_size=2))])
    return units


def as_lattice(units, conditions):
    def choice(span, spelling, is_change, source, error, copy, noisy_copy):
        symbols = tuple(trigram().symbols.index(symbol) for symbol in spelling)
        logs = np.log([source, error / noisy_copy, copy, noisy_copy])
        return Choice(span, symbols, spelling if is_change else None, *logs)

    edge = Unit(0, 0, [Choice(1, (END,))])
    inner = [Unit(0, 0, [choice(*one) for one in choices]) for choices in units]
    return TextLattice([edge, *inner, edge], as_ngram(trigram()), conditions)


def enumerated(units, weight, factor):
    """Each path, as the numbers of its choices, with its share of the probability."""

    def scaled(error, copy):
        return error / (copy + factor * (1 - copy))

    numbers = itertools.count(1)
    numbered = [[(next(numbers), choice) for choice in choices] for choices in units]

    def paths(at, text):
        if at == len(units):
            yield (), math.exp(weight * trigram().log_prob([text]).item())
            return
        for number, (span, spelling, is_change, source, error, copy, noisy_copy) in numbered[at]:
            own = source**weight
            if is_change:
                own *= factor * scaled(error, copy) / scaled(noisy_copy, noisy_copy)
            for rest, prob in paths(at + span, text + spelling):
                yield (number, *rest), own * prob

    by_path = dict(paths(0, ""))
    return {path: prob / sum(by_path.values()) for path, prob in by_path.items()}


@given(unit_lists(), st.sampled_from([0.7, 1.0]), st.sampled_from([0.01, 1.0, 3.0]))
def test_posteriors_and_best_paths_match_enumeration(units, weight, factor):
    expected = enumerated(units, weight, factor)
    conditions = Conditions(weight, math.log(factor))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lattices, "BEAM", math.inf)
        lattice = as_lattice(units, conditions)

    posteriors = lattice.posteriors(conditions, np.zeros(len(units) + 2))[1:-1]
    assert posteriors.tolist() == pytest.approx(
        [
            sum(prob for path, prob in expected.items() if number in path)
            for number in range(1, len(posteriors) + 1)
        ]
    )
    ranked = [expected[tuple(path[1:-1])] for path in lattice.best_paths(conditions)]
    assert ranked == pytest.approx(sorted(expected.values(), reverse=True))

    pruned = as_lattice(units, conditions).posteriors(conditions, np.zeros(len(units) + 2))
    assert pruned[1:-1].tolist() == pytest.approx(posteriors.tolist(), abs=1e-4)


@pytest.mark.parametrize("rate", [1e-5, 0.007, 0.3, 0.99])
def test_the_factor_for_a_rate_makes_that_share_of_words_wrong(rate):
    copies = np.array([0.999, 0.9, 0.9, 0.5, 0.01, 1e-4])
    factor = math.exp(RateScale(np.log(copies)).log_factor(rate))
    wrong = factor * (1 - copies) / (copies + factor * (1 - copies))
    assert wrong.mean() == pytest.approx(rate, rel=0.05)


def test_the_real_channel_ranks_the_hypotheses_of_a_long_input(trained):
    """Only the context channel knows swaps, so its nearest Markov channel scores them far lower."""
    clean = " ".join(WORDS * 2)
    noisy = clean.replace("children", "chidlren").replace("mountain", "mountian")
    source = nc.fit_ngram([clean], 6)
    [candidates] = nc.Recognizer(trained["context"], source).recognize([noisy], k=6)
    hypotheses = [candidate.clean for candidate in candidates]
    exact = source.log_prob(hypotheses) + trained["context"].log_prob(hypotheses, [noisy] * 6)
    assert len(noisy) > 900
    assert [candidate.log_prob - candidates[0].log_prob for candidate in candidates] == (
        pytest.approx((exact - exact[0]).tolist(), abs=0.02)
    )
    assert candidates[0].log_prob == pytest.approx(exact[0].item(), rel=0.01)
