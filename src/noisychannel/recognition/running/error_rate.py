"""How often a text's words are wrong, which is the text's own affair and not the channel's.

A channel copies the word u with probability c(u). One factor f multiplies the odds that it does
not, and leaves the errors in their proportions::

    Pr[y | u] = f channel(y | u) / Z(u)   if y is not u,        Z(u) = c(u) + f (1 - c(u))
    Pr[u | u] = c(u) / Z(u)

The *error rate* is the share of a text's words that this makes wrong. With f = 1 it is the channel.
"""

import numpy as np

from noisychannel.errors import InputError
from noisychannel.kernels.compiler import Floats

# Copying is taken to be neither impossible nor certain, so that every word can be left alone.
LOWEST_LOG_COPY = -60.0
_HIGHEST_LOG_COPY = -1e-12
_LOG_FACTORS = np.linspace(-90.0, 60.0, 301)
_ODDS_DECIMALS = 1
_NEARLY_NEVER = 1e-12


def checked_rate(error_rate: float | str) -> float | None:
    """None for ``auto``."""
    if error_rate == "auto":
        return None
    if isinstance(error_rate, str) or not 0 <= error_rate <= 1:
        raise InputError(f"the error rate must be auto, or from 0 to 1, not {error_rate!r}.")
    return float(error_rate)


def log_error(log_copies: Floats) -> Floats:
    """ln(1 - c)."""
    return np.asarray(np.log(-np.expm1(np.minimum(log_copies, _HIGHEST_LOG_COPY))))


def log_normaliser(log_copies: Floats, log_factor: float | Floats) -> Floats:
    """ln Z, ``[word]``, from ln c and ln f."""
    return np.asarray(np.logaddexp(log_copies, log_factor + log_error(log_copies)))


def error_probs(log_copies: Floats, log_factor: float | Floats) -> Floats:
    """The probability that each word comes out wrong, ``[word]``."""
    log_errors = log_factor + log_error(log_copies)
    return np.asarray(np.exp(log_errors - log_normaliser(log_copies, log_factor)))


def _logit(rates: float | Floats) -> Floats:
    rates = np.clip(rates, _NEARLY_NEVER, 1 - _NEARLY_NEVER)
    return np.asarray(np.log(rates) - np.log1p(-rates))


class RateScale:
    """Finds the factor at which some words, with these ln c, are wrong at a rate on average.

    The rate's log-odds are nearly linear in ln f, so a coarse table is interpolated.
    """

    def __init__(self, log_copies: Floats) -> None:
        log_odds = np.round(log_error(log_copies) - log_copies, _ODDS_DECIMALS)
        distinct, counts = np.unique(log_odds, return_counts=True)
        distinct_copies = -np.logaddexp(0, distinct)
        rates = error_probs(distinct_copies, _LOG_FACTORS[:, None]) @ counts / counts.sum()
        self._logits, first = np.unique(_logit(rates), return_index=True)
        self._log_factors = _LOG_FACTORS[first]

    def log_factor(self, rate: float) -> float:
        return float(np.interp(_logit(rate), self._logits, self._log_factors))
