"""The commands that answer each pair: ``score`` and ``align``."""

from argparse import Namespace
from collections.abc import Iterator, Sequence

import torch

import noisychannel as nc
from noisychannel.alphabet import Text
from noisychannel.cli.files import chosen_pairs
from noisychannel.cli.printing import Cells, print_rows
from noisychannel.errors import warn
from noisychannel.loading import load_channel
from noisychannel.progress import tracked

_SCORE_HEADER = ("clean", "noisy", "log_prob")
_ALIGN_HEADER = ("pair", "operation", "clean", "noisy", "posterior")


def _as_string(channel: nc.Channel, text: Text) -> str:
    return text if isinstance(text, str) else channel.tokenizer.join(text)


@torch.no_grad()
def score(options: Namespace) -> None:
    channel = load_channel(options.model)
    chunks = tracked(chosen_pairs(options, channel.tokenizer), "scoring", "pairs", len)
    for chunk_number, pairs in enumerate(chunks):
        log_probs = channel.log_prob(pairs.clean, pairs.noisy).tolist()
        # The header waits for the first result, so that a refused file prints nothing.
        if chunk_number == 0:
            print_rows([_SCORE_HEADER])
        print_rows(
            (_as_string(channel, clean), _as_string(channel, noisy), log_prob)
            for (clean, noisy), log_prob in zip(pairs, log_probs, strict=True)
        )


def _edit_rows(alignments: Sequence[Sequence[nc.Edit] | None], first_pair: int) -> Iterator[Cells]:
    for number, edits in enumerate(alignments, first_pair):
        if edits is None:
            warn(f"pair {number} is impossible under the channel, so it has no alignment.")
            continue
        for edit in edits:
            yield number, edit.operation, edit.clean, edit.noisy, f"{edit.posterior:.4f}"


def align(options: Namespace) -> None:
    channel = load_channel(options.model)
    first_pair = 1
    for pairs in tracked(chosen_pairs(options, channel.tokenizer), "aligning", "pairs", len):
        alignments = channel.align_all(pairs.clean, pairs.noisy)
        if first_pair == 1:
            print_rows([_ALIGN_HEADER])
        print_rows(_edit_rows(alignments, first_pair))
        first_pair += len(pairs)
