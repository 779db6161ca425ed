"""The contract of a search: for each input, the n best clean strings that a source has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from noisychannel.alphabet import Text


class Hypothesis(NamedTuple):
    """A clean string U for an input Y.

    Attributes:
        source_score: the prior weight times ln Pr[U].
        channel_score: ln Pr[Y|U], or the search's own stand-in for it.
    """

    clean: Text
    source_score: float
    channel_score: float


class Found(NamedTuple):
    """What a search found for one input.

    Attributes:
        hypotheses: distinct strings, best first; none if the source cannot produce the input.
        log_evidence: gives the total score of the whole source, if the search can tell.
    """

    hypotheses: list[Hypothesis]
    log_evidence: Callable[[], float] | None = None


class Search(ABC):
    """One kind of source, searched under one channel.

    Attributes:
        exact: whether the channel scores, and so the order, are the channel's own. If they are
            not, the ``Rescorer`` asks for more strings than it needs and scores them itself.
    """

    exact = False

    @abstractmethod
    def best(self, noisy: Sequence[Text], n: int) -> Iterable[Found]:
        """Up to ``n`` hypotheses for each input, in order."""

    def shortlist(self, noisy: Sequence[Text], n: int, wanted: int) -> list[Found]:
        """Up to ``n`` hypotheses, among which the channel's ``wanted`` best should be.

        They have a ``log_evidence`` only if the search's scores may speak for all the others.
        """
        return [Found(found.hypotheses) for found in self.best(noisy, n)]
