"""The contract of correction, as against recognition: it takes care of the user's text."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from noisychannel.alphabet import Text, as_batch
from noisychannel.errors import InputError
from noisychannel.recognition.changes import Change


def check_confidence(confidence: float) -> None:
    if not 0 <= confidence <= 1:
        raise InputError(f"the confidence must be from 0 to 1, not {confidence}.")


class Corrector(ABC):
    """Corrects one text. Each call takes its next lines, and gives None where it has no answer."""

    def correct(self, lines: Sequence[Text], min_confidence: float = 0.0) -> list[Text | None]:
        """The lines with the changes that are this sure. One without any is returned as it came."""
        check_confidence(min_confidence)
        return self._correct(as_batch(lines, "lines"), min_confidence)

    @abstractmethod
    def _correct(self, lines: Sequence[Text], min_confidence: float) -> list[Text | None]: ...

    @abstractmethod
    def changes(self, lines: Sequence[Text]) -> list[list[Change] | None]: ...

    def ranked(self, lines: Sequence[Text], k: int) -> list[list[tuple[Text, float]]]:
        """Up to ``k`` corrections of each line, with posteriors, if it is decided as a whole."""
        raise InputError(
            "this text is corrected place by place, so its lines have no ranking. Use changes, or "
            "the recognizer's recognize."
        )
