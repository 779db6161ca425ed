"""What a recognizer makes of each noisy string."""

from collections.abc import Sequence

from noisychannel.alphabet import Text
from noisychannel.evaluation.held_out import HeldOut
from noisychannel.progress import Activity
from noisychannel.recognition.candidate import Candidate
from noisychannel.recognition.changes import Change, Span, applied
from noisychannel.recognition.corrector import check_confidence
from noisychannel.recognition.recognizer import Recognizer
from noisychannel.sources.lexicon import Lexicon

RANKS = 5
_SYMBOLS_AT_ONCE = 10_000  # Between two steps of the progress bar.


def with_changes(noisy: Text, changes: Sequence[Change]) -> str:
    """For a line of running text."""
    spans = [Span(one.start, one.start + len(one.noisy), (one.clean,)) for one in changes]
    return "".join(applied("".join(noisy), spans))


def _recognized(
    recognizer: Recognizer, noisy: list[Text], k: int, task: str
) -> list[list[Candidate]]:
    step = max(1, _SYMBOLS_AT_ONCE * len(noisy) // (sum(map(len, noisy)) or 1))
    ranked: list[list[Candidate]] = []
    with Activity(task, len(noisy)) as activity:
        for start in range(0, len(noisy), step):
            ranked += recognizer.recognize(noisy[start : start + step], k)
            activity.advance(step)
    return ranked


class Answers:
    """Each list is ``[pair]``.

    Attributes:
        ranked: from ``recognize``. In a lexicon, only a wrong guess has runners-up.
        corrected: from ``correct``. An input without an answer stays as it is.
        changes: in running text, all that ``correct`` considers, however unsure; otherwise None.
    """

    def __init__(self, held_out: HeldOut, recognizer: Recognizer, min_confidence: float) -> None:
        self._held_out = held_out
        self.ranked = self._top_ranks(recognizer)
        self.changes: list[list[Change]] | None = None
        with Activity("correcting"):
            if recognizer.reads_running_text:
                self.corrected = self._corrected_text(recognizer, min_confidence)
            else:
                self.corrected = self._corrected_lines(recognizer, min_confidence)
        self.corrected_symbols = [held_out.symbols(text) for text in self.corrected]

    def is_within(self, k: int) -> list[bool]:
        """Whether each clean string is among the ``k`` best guesses."""
        return self._held_out.has_truth([one.clean for one in found[:k]] for found in self.ranked)

    def mistakes(self) -> list[int]:
        """The pairs whose best guess is a wrong one."""
        return [at for at, right in enumerate(self.is_within(1)) if self.ranked[at] and not right]

    def _top_ranks(self, recognizer: Recognizer) -> list[list[Candidate]]:
        """In a lexicon the runners-up cost far more than the winner, so only mistakes get them."""
        inputs = self._held_out.inputs
        if not isinstance(recognizer.source, Lexicon):
            return _recognized(recognizer, inputs, RANKS, "recognising")
        self.ranked = _recognized(recognizer, inputs, 1, "recognising")
        wrong = self.mistakes()
        deeper = _recognized(recognizer, [inputs[at] for at in wrong], RANKS, "finding runners-up")
        for at, candidates in zip(wrong, deeper, strict=True):
            self.ranked[at] = candidates
        return self.ranked

    def _corrected_text(self, recognizer: Recognizer, min_confidence: float) -> list[Text]:
        check_confidence(min_confidence)
        inputs = self._held_out.inputs
        self.changes = [changes or [] for changes in recognizer.changes(inputs)]
        return [
            with_changes(noisy, [one for one in changes if one.confidence >= min_confidence])
            for noisy, changes in zip(inputs, self.changes, strict=True)
        ]

    def _corrected_lines(self, recognizer: Recognizer, min_confidence: float) -> list[Text]:
        inputs = self._held_out.inputs
        corrected = []
        answers = recognizer.correct(inputs, min_confidence)
        for noisy, answer, candidates in zip(inputs, answers, self.ranked, strict=True):
            # ``correct`` keeps a blank line, but in a pair it is a string that lost every symbol.
            if candidates and not answer and not min_confidence:
                corrected.append(candidates[0].clean)
            else:
                corrected.append(noisy if answer is None else answer)
        return corrected
