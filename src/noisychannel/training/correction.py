"""The tables of a ``CorrectingChannel``: before its correction is trained, and after.

Tables fit their own training pairs too well, and a correction that saw only that would learn to
trust them blindly. So, as in deleted interpolation, it sees each pair with tables that were
estimated from other blocks.
"""

from typing import cast

from noisychannel.channels.context import ContextChannel
from noisychannel.channels.correcting import CorrectingChannel
from noisychannel.estimation.interpolation import BLOCKS
from noisychannel.progress import tracked
from noisychannel.training.run import Run

_FOLDS = 5  # Each costs an M-step and a set of tables.


def _run_of_tables(run: Run) -> Run:
    """A run on the same pairs, for a copy of the tables alone."""
    tables = run.channel.nearest_tables().working_copy()
    tables.training_counts = run.inherited
    untrained = ContextChannel(tables.clean_symbols, tables.noisy_symbols, **tables.structure())
    return Run(tables, run.corpus, run.settings, run.smoothing, None, starting_channel=untrained)


def _hand_over(inner: Run, run: Run) -> None:
    tables = cast(ContextChannel, inner.channel)
    cast(CorrectingChannel, run.channel).take_tables(tables.eval())


def estimate_tables(run: Run) -> None:
    """EM on the training pairs. The validation pairs must stay unseen, to judge the correction."""
    inner = _run_of_tables(run)
    for _ in tracked(range(run.settings["method"]["table_epochs"]), "tables"):
        inner.m_step(inner.count(run.corpus.training_shards))
    _hand_over(inner, run)


def tables_without_each_block(run: Run) -> list[ContextChannel]:
    """``[block]``. The blocks of one fold are left out together, and share their tables."""
    counts = run.channel.training_counts
    assert counts is not None
    by_fold = []
    for fold in tracked(range(_FOLDS), "tables for unseen pairs"):
        others = counts
        for block in range(fold, BLOCKS, _FOLDS):
            others = others.without_block(block)
        tables = cast(ContextChannel, run.channel.nearest_tables().working_copy())
        tables.reestimate(others, run.smoothing)
        by_fold.append(tables.requires_grad_(False))
    return [by_fold[block % _FOLDS] for block in range(BLOCKS)]


def finish_tables(run: Run) -> None:
    """Once the validation pairs have said when to stop, the tables learn from them too."""
    if run.chooses_weight:
        run.before_validation = run.channel.working_copy()
    inner = _run_of_tables(run)
    training = inner.count(run.corpus.training_shards)
    inner.last_m_step(training, inner.count(run.corpus.validation_shards))
    _hand_over(inner, run)
