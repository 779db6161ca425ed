"""The ``garble`` command."""

from argparse import Namespace

import numpy as np

import noisychannel as nc
from noisychannel.cli.files import BATCH_LINES
from noisychannel.cli.printing import print_text
from noisychannel.cli.texts import Failures, chosen_text
from noisychannel.loading import load_channel
from noisychannel.progress import tracked


def garble(options: Namespace) -> None:
    channel = load_channel(options.model)
    generator = np.random.default_rng(options.seed)

    def garbled(lines: list[str]) -> list[str]:
        if options.error_rate is None:
            sampled = channel.sample(lines, generator)
        else:
            sampled = nc.garble(channel, lines, options.error_rate, generator)
        # A channel that was trained on pages can emit line breaks.
        return [str(noisy).replace("\n", " ").replace("\r", " ") for noisy in sampled]

    text = chosen_text(options)
    failures = Failures(text)
    # Whole batches, so that a seed gives the same output from a pipe as from a file.
    entries = list(text.entries())
    for start in tracked(range(0, len(entries), BATCH_LINES), "garbling"):
        batch = entries[start : start + BATCH_LINES]
        printed = []
        for entry, noisy in zip(batch, failures.answers(garbled, batch), strict=True):
            # An empty string stays empty, whatever the channel inserts.
            stays = noisy is None or not entry.text
            printed.append(text.written(entry, entry.text if stays else str(noisy), last_end="\n"))
        print_text("".join(printed))
    failures.raise_first()
