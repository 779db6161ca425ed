"""The ``compile`` command: a little of every kind of work, so that each kernel is in the cache."""

import warnings
from argparse import Namespace

import torch

from noisychannel import trellis
from noisychannel.channels.channel import Channel
from noisychannel.errors import InputError, InputWarning
from noisychannel.evaluation.evaluate import evaluate
from noisychannel.kernels.cache import cache_folder
from noisychannel.kernels.schedule import PLAIN_SYMBOLS
from noisychannel.kernels.states import STATES
from noisychannel.recognition.consensus.consensus import consensus
from noisychannel.recognition.recognizer import Recognizer
from noisychannel.sources.ngram import fit_ngram
from noisychannel.sources.word_training import fit_word_model
from noisychannel.training.fit import fit

_CLEAN = "the quick brown fox jumps over the lazy dog"
_NOISY = "teh quik brown fox jumpps ovar the lazy dog"
_WORD_PAIRS = list(zip(_CLEAN.split(), _NOISY.split(), strict=True))
# Text outside Latin-1 is encoded by another version of a kernel.
_PAIRS = [*_WORD_PAIRS, (_CLEAN, _NOISY), ("лиса", "лис")]
_MODELS = (["model=mstar"], ["model=context"], ["model=context", "model.memory=true"])


def _score(channels: list[Channel]) -> None:
    long = _CLEAN * (PLAIN_SYMBOLS // len(_CLEAN))  # It needs wide numbers.
    for channel in channels:
        channel.expected_counts([long, long], [long, ""])
        with torch.no_grad():
            channel.log_prob(["the"], ["teh"])
        channel.sample([_CLEAN], seed=0)
        channel.align(_CLEAN, _NOISY)


def _search_lexicons(channels: list[Channel]) -> None:
    for channel in channels:
        evaluate(channel, _WORD_PAIRS * 4, _CLEAN.split())
        Recognizer(channel, _CLEAN.split()).correct(["quik"])


def _correct_text(channels: list[Channel]) -> None:
    for source in (fit_word_model([_CLEAN]), fit_ngram([_CLEAN], 3)):
        for channel in channels:
            recognizer = Recognizer(channel, source)
            recognizer.correct([_NOISY])
            recognizer.recognize([_NOISY], 2)


def _find_a_consensus(channels: list[Channel]) -> None:
    for channel in channels:
        consensus(channel, [[_CLEAN, _NOISY, _NOISY[1:]], ["the", "teh"]])
        consensus(channel, [[_CLEAN, _NOISY]], fit_ngram([_CLEAN], 3))


def _sum_scores_by_position(_: list[Channel]) -> None:
    for dtype in (torch.float32, torch.float64):
        by_cell = torch.zeros(1, 2, 2, dtype=dtype)
        by_symbol = torch.zeros(1, 2, dtype=dtype)
        trellis.forward_trellis(by_cell, by_symbol, by_symbol)
        trellis.w_trellis(by_cell, by_symbol, by_symbol, weights=by_symbol)
        by_state = (
            scores.unsqueeze(-1).expand(*scores.shape, STATES)
            for scores in (by_cell, by_symbol, by_symbol)
        )
        trellis.forward_trellis(*by_state, copies=by_cell > 0)


_STEPS = {
    "scores, samples and alignments": _score,
    "lexicon search": _search_lexicons,
    "running text": _correct_text,
    "consensus": _find_a_consensus,
    "the trellises as a loss": _sum_scores_by_position,
}


def compile_kernels(_: Namespace) -> None:
    folder = cache_folder()
    if folder is None:
        raise InputError("no folder for compiled code is writable. Set NUMBA_CACHE_DIR to one.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # They would be about the tiny examples.
        print("training", flush=True)
        channels = [fit(_PAIRS, overrides=model, max_epochs=2) for model in _MODELS]
        for name, step in _STEPS.items():
            print(name, flush=True)
            step(channels)
    print(f"The compiled code is in {folder}")
