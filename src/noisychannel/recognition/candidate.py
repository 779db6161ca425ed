"""What every search returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from noisychannel.alphabet import Text


@dataclass(frozen=True, repr=False)
class Candidate:
    """A clean string that may have produced the input.

    Attributes:
        log_prob: ``prior_weight`` ln Pr[U] + ln Pr[Y|U].
    """

    clean: Text
    log_prob: float
    _log_evidence: Callable[[], float] = field(compare=False)

    @property
    def posterior(self) -> float:
        """Pr[U|Y]. The normaliser can cost more than the search, so it is found on first use."""
        return math.exp(min(self.log_prob - self._log_evidence(), 0.0))

    def __repr__(self) -> str:
        scores = f"log_prob={self.log_prob:.4f}, posterior={self.posterior:.4g}"
        return f"Candidate(clean={self.clean!r}, {scores})"

    def __reduce__(self) -> tuple[type["Candidate"], tuple[Text, float, Callable[[], float]]]:
        return Candidate, (self.clean, self.log_prob, Known(self._log_evidence()))


@dataclass(frozen=True)
class Known:
    """A normaliser that needs no computing."""

    log_evidence: float

    def __call__(self) -> float:
        return self.log_evidence
