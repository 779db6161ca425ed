"""The pairs' likelihood under the channel, beside that under a plain one."""

import math

import numpy as np
import torch

from noisychannel.alphabet import EncodedPairs, Strings
from noisychannel.channels.lookup import make_index
from noisychannel.errors import warn
from noisychannel.evaluation.held_out import Figures, HeldOut, as_count
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.survey.error_rates import EditSplit, split_edits
from noisychannel.trellis import operators
from noisychannel.trellis.tables import LogTables, as_array

_PRIOR_COUNT = 0.5  # For each kind of edit, so that the plain channel rules out no pair.


def _numbered_within_pairs(pairs: EncodedPairs) -> tuple[Ints, Ints, int]:
    """Each pair's noisy symbols numbered from 0, so that the plain channel's table stays small.

    Returns:
        ``[clean position]`` and ``[noisy position]``; and the most symbols that a noisy string has,
        which is the number of every clean symbol that its own noisy string lacks.
    """
    symbols = len(pairs.symbols)

    def keys(side: Strings) -> Ints:
        return np.repeat(np.arange(len(side.lengths)), side.lengths) * symbols + side.ids

    present, of_noisy = np.unique(keys(pairs.noisy), return_inverse=True)
    numbers = np.arange(len(present)) - np.searchsorted(present, present // symbols * symbols)
    most = int(numbers.max(initial=0)) + 1
    clean_keys = keys(pairs.clean)
    places = np.searchsorted(present, clean_keys)
    is_present = np.append(present, -1)[places] == clean_keys
    return np.where(is_present, np.append(numbers, most)[places], most), numbers[of_noisy], most


def plain_log_probs(pairs: EncodedPairs, split: EditSplit, strings: float) -> Floats:
    """ln Pr[Y|U] under the Markov channel that knows only how often each kind of edit happens.

    A substituted or inserted symbol is any of the pairs' noisy symbols, all equally likely.

    Args:
        split: the edits of the pairs, whose total weight is ``strings``.
    """
    copies = split.length - split.substitutions - split.deletions
    fates = np.array([copies, split.substitutions, split.deletions]) + _PRIOR_COUNT
    insertions = split.insertions + _PRIOR_COUNT
    insert = insertions / (insertions + split.length + strings)
    copy, substitute, delete = (1 - insert) * fates / fates.sum()
    outcomes = max(len(pairs.used(pairs.noisy)), 1)

    rows, columns, width = _numbered_within_pairs(pairs)
    probs = (
        substitute / outcomes + copy * np.eye(width + 1, width),
        np.full(width + 1, delete),
        np.full((1, width), insert / outcomes),
        np.zeros(0),
        np.full((1, 1), 1 - insert),
    )
    tables = LogTables._make(torch.from_numpy(table).log() for table in probs)
    renumbered = pairs._replace(noisy=pairs.noisy._replace(ids=columns.astype(np.int32)))
    index = make_index(renumbered, rows, np.zeros(len(pairs.weights), np.int32))
    return as_array(operators.log_prob("forward", tables, index, "auto"))


def likelihood_figures(held_out: HeldOut, log_probs: Floats) -> Figures:
    """``log_probs`` are the channel's, ``[pair]``."""
    impossible = int(np.count_nonzero(log_probs == -math.inf))
    if impossible:
        warn(
            f"{impossible:,} pairs are impossible under the channel, and are left out of the nats "
            "per pair."
        )
    total = float(held_out.weights.sum())
    figures: Figures = {"pairs": as_count(total), "nats_per_pair": None, "impossible": impossible}
    figures |= {"nats_per_symbol": None, "baseline_nats_per_symbol": None}
    counted = (log_probs > -math.inf) & (held_out.weights > 0)
    weights = held_out.weights[counted]
    if counted.any():
        figures["nats_per_pair"] = -float(np.average(log_probs[counted], weights=weights))
    symbols = float(weights @ held_out.lengths[counted])
    if symbols:
        split = split_edits(zip(held_out.clean, held_out.noisy, held_out.weights, strict=True))
        plain = plain_log_probs(held_out.encoded, split, total)
        figures["nats_per_symbol"] = -float(weights @ log_probs[counted]) / symbols
        figures["baseline_nats_per_symbol"] = -float(weights @ plain[counted]) / symbols
    return figures
