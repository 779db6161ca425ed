"""A run from start to end: what comes before its epochs, and what after."""

from pathlib import Path

from noisychannel.channels.context import ContextChannel
from noisychannel.channels.correcting import CorrectingChannel
from noisychannel.channels.counts import TrainingCounts
from noisychannel.channels.smoothing import Smoothing
from noisychannel.channels.tabular import TabularChannel
from noisychannel.errors import InputError, warn
from noisychannel.training import correction
from noisychannel.training.run import Run

# Gradient descent can move only the contexts that exist, so EM finds them first.
_STEPS_TO_FIND_CONTEXTS = 2


def run_stages(run: Run, folder: Path) -> None:
    resumed = run.resume()
    if isinstance(run.channel, CorrectingChannel):
        _run_correction(run, folder, resumed)
        return
    if run.out_of_epochs():
        run.channel.eval()
        return
    by_gradient = run.settings["method"]["name"] == "gradient"
    if by_gradient and isinstance(run.channel, ContextChannel) and not resumed:
        smoothing = run.smoothing if run.smoothing.interpolates else Smoothing()
        shards = run.corpus.training_shards if run.chooses_weight else run.corpus.shards
        for _ in range(_STEPS_TO_FIND_CONTEXTS):
            run.m_step(run.count(shards), smoothing)

    from noisychannel.training import trainer  # Importing Lightning takes seconds.

    trainer.run_epochs(run, folder)
    _report_limit(run, by_gradient)
    if by_gradient:
        _settle_counts(run)


def _run_correction(run: Run, folder: Path, resumed: bool) -> None:
    """The tables by EM, and then the correction by gradient descent."""
    if not resumed:
        correction.estimate_tables(run)
    if run.settings["validation"] == "auto" and not run.corpus.validation_shards:
        warn(
            "there are too few different clean strings to tell whether a network helps, so only "
            "the tables are trained. validation=0 trains it all the same."
        )
    elif not run.out_of_epochs():
        run.channel.nearest_tables().requires_grad_(False)
        run.tables_by_block = correction.tables_without_each_block(run)

        from noisychannel.training import trainer  # Importing Lightning takes seconds.

        trainer.run_epochs(run, folder)
        run.tables_by_block = []
    run.channel.eval()
    correction.finish_tables(run)


def _report_limit(run: Run, by_gradient: bool) -> None:
    """Say if a limit has cut an epoch short, and refuse a model that has not seen every pair."""
    options = run.settings["trainer"]
    limits = [f"trainer.{name}" for name in ("max_steps", "max_time") if options.get(name)]
    limit = " or ".join(limits) or "a limit of the trainer"
    epochs = len(run.channel.history)
    if not epochs and not (by_gradient and _ends_with_m_step(run)):
        raise InputError(
            f"{limit} ended training inside the first epoch, so a model would know only a part of "
            "the pairs. Allow more, or use trainer.max_epochs=1."
        )
    if run.cut_short and not by_gradient:
        warn(f"{limit} ended training inside epoch {epochs + 1}. The model is epoch {epochs}'s.")


def _ends_with_m_step(run: Run) -> bool:
    """Whether there is smoothing to apply after gradient descent, or inherited counts to add."""
    has_more = run.smoothing.method != "none" or run.inherited is not None
    return isinstance(run.channel, TabularChannel) and has_more


def _settle_counts(run: Run) -> None:
    """After gradient descent, count the pairs."""
    findings = run.count(run.corpus.shards)
    if _ends_with_m_step(run):
        if run.chooses_weight:
            run.estimate_without_validation(run.count(run.corpus.training_shards))
        run.m_step(findings)
    else:
        run.channel.remember_counts(TrainingCounts.total(findings.counts), run.corpus.longest)
