"""The ``garble`` command."""

from argparse import Namespace

import numpy as np

import noisychannel as nc
from noisychannel.alphabet import Text
from noisychannel.cli.files import BATCH_LINES
from noisychannel.cli.printing import print_lines
from noisychannel.loading import load_channel
from noisychannel.readers.lines import TextFile


def _garbled_line(clean: str, noisy: Text) -> str:
    """One line for one line. An empty line stays empty, whatever the channel inserts."""
    if not clean:
        return ""
    # A channel that was trained on pages can emit line breaks.
    return str(noisy).replace("\n", " ")


def garble(options: Namespace) -> None:
    channel = load_channel(options.model)
    generator = np.random.default_rng(options.seed)
    # Whole batches, so that a seed gives the same output from a pipe as from a file.
    lines = list(TextFile(options.text, options.encoding).lines())
    for start in range(0, len(lines), BATCH_LINES):
        batch = lines[start : start + BATCH_LINES]
        if options.error_rate is None:
            sampled = channel.sample(batch, generator)
        else:
            sampled = nc.garble(channel, batch, options.error_rate, generator)
        print_lines(
            _garbled_line(clean, noisy) for clean, noisy in zip(batch, sampled, strict=True)
        )
