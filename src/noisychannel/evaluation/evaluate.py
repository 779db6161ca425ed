"""From a channel and pairs to all the figures, and the report."""

from collections.abc import Iterable, Sequence
from typing import Any

import torch

from noisychannel.atomic import PathLike, check_writable, replacing
from noisychannel.channels.channel import Channel
from noisychannel.display import Table
from noisychannel.evaluation.accuracy import accuracy_figures
from noisychannel.evaluation.answers import Answers
from noisychannel.evaluation.by_pair import predictions_table, worst_pairs
from noisychannel.evaluation.calibration import calibration_figures
from noisychannel.evaluation.held_out import Figures, HeldOut, as_count
from noisychannel.evaluation.lexicons import baseline_figures, lexicon_figures
from noisychannel.evaluation.likelihood import likelihood_figures
from noisychannel.exports.segments import Evidence
from noisychannel.kernels.compiler import Floats
from noisychannel.pairs import in_chunks, joined
from noisychannel.parameters import evaluation_mode
from noisychannel.progress import Activity
from noisychannel.recognition.protection import Keep
from noisychannel.recognition.recognizer import Recognizer
from noisychannel.recognition.searches import SourceLike
from noisychannel.recognition.weighting import WEIGHT_NOT_GIVEN
from noisychannel.sources.lexicon import Lexicon
from noisychannel.survey.error_rates import EditSplit
from noisychannel.survey.segments import Confusion
from noisychannel.survey.survey import Survey, Surveyor
from noisychannel.trellis.tables import as_array

_LISTED_SEGMENTS = 100


def _split_figures(split: EditSplit) -> Figures:
    return {"rate": split.rate} | {name: as_count(count) for name, count in split._asdict().items()}


def _error_figures(held_out: HeldOut, survey: Survey) -> Figures:
    cer, wer = held_out.error_rates(held_out.noisy)
    return {
        "cer_before": cer,
        "wer_before": wer,
        "characters": _split_figures(survey.characters),
        "words": _split_figures(survey.words),
        "segments": Table(Confusion._fields, survey.segments[:_LISTED_SEGMENTS]),
    }


def _report(
    channel: Channel,
    figures: Figures,
    held_out: HeldOut,
    log_probs: Floats,
    before: Surveyor,
    answers: Answers | None,
) -> bytes:
    from noisychannel.exports import report  # Importing matplotlib is slow.

    def evidence(surveyor: Surveyor) -> Evidence:
        return Evidence(surveyor.survey, surveyor.excerpts(report.LISTED_SEGMENTS))

    remaining = None
    if answers is not None:
        remaining = evidence(channel.surveyor(held_out.against(answers.corrected)))
    worst = worst_pairs(held_out, log_probs, before.survey.has_two_alphabets)
    findings = report.HeldOutFindings(figures, evidence(before), remaining, worst)
    return report.report(channel, held_out=findings)


@torch.no_grad()
def evaluate(
    channel: Channel,
    pairs: Iterable[Sequence[Any]],
    source: SourceLike | None = None,
    prior_weight: float | None = WEIGHT_NOT_GIVEN,
    *,
    beam: float | None = None,
    min_confidence: float = 0.0,
    baselines: bool = True,
    error_rate: float | str = "auto",
    keep: Keep = None,
    open: bool = False,
    calibration: bool = True,
    predictions: bool = False,
    report: PathLike | None = None,
) -> dict[str, Any]:
    """The figures that ``noisychannel evaluate --json`` prints. ``docs/evaluation.md`` lists them.

    The arguments that are not named below are as for ``Recognizer``.

    Args:
        pairs: may be a frame. A pair's count is its weight.
        baselines: with a lexicon, whether to recognise by two edit distances too.
        calibration: with a source, whether to check the confidences.
        predictions: whether to add a table with a row for each pair.
        report: an HTML file to write.
    """
    if report is not None:
        check_writable(report)
    held_out = HeldOut(channel.tokenizer, joined(in_chunks(pairs)))
    recognizer = None
    if source is not None:
        options: dict[str, Any] = {"beam": beam, "error_rate": error_rate, "keep": keep}
        recognizer = Recognizer(channel, source, prior_weight, open=open, **options)

    with evaluation_mode(channel), Activity("scoring the pairs"):
        log_probs = as_array(channel.encoded_log_prob(held_out.encoded))
        figures = likelihood_figures(held_out, log_probs)
    with Activity("counting errors"):
        surveyor = channel.surveyor(held_out.against(held_out.inputs))
        figures |= _error_figures(held_out, surveyor.survey)

    answers = None
    if recognizer is not None:
        answers = Answers(held_out, recognizer, min_confidence)
        weight = figures["prior_weight"] = float(recognizer.prior_weight)
        figures |= accuracy_figures(held_out, answers)
        if calibration:
            figures |= calibration_figures(held_out, answers)
        if isinstance(recognizer.source, Lexicon):
            figures |= lexicon_figures(held_out, answers, recognizer.source, weight, log_probs)
            if baselines:
                figures["baselines"] = baseline_figures(held_out, recognizer, recognizer.source)

    if predictions:
        figures["predictions"] = predictions_table(held_out, log_probs, answers)
    if report is not None:
        with Activity("writing the report"), replacing(report) as scratch:
            scratch.write_bytes(_report(channel, figures, held_out, log_probs, surveyor, answers))
    return figures
