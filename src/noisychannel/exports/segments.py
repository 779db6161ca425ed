"""A channel's whole confusions, with examples."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from noisychannel.alphabet import Text
from noisychannel.channels.channel import Channel
from noisychannel.pairs import Pairs
from noisychannel.survey.segments import Excerpt
from noisychannel.survey.survey import Survey

_SIMULATED_SYMBOLS = 100_000
_LONGEST_SIMULATED = 200
_ERRORS_WITH_EXAMPLES = 60
_SLIGHT = 0.005


class Evidence(NamedTuple):
    """A survey of some pairs, and examples from them.

    Attributes:
        is_simulated: whether the channel made the pairs itself.
    """

    survey: Survey
    excerpts: list[Excerpt]
    is_simulated: bool = False

    def examples(self) -> dict[tuple[str, str], list[Excerpt]]:
        """By the clean and the noisy side of their error."""
        by_error: dict[tuple[str, str], list[Excerpt]] = {}
        for excerpt in self.excerpts:
            by_error.setdefault(excerpt.steps[excerpt.focus], []).append(excerpt)
        return by_error

    def shares_by_operation(self) -> list[tuple[str, float]]:
        """Of the survey's segments, the largest first, without the slight ones."""
        totals: dict[str, float] = defaultdict(float)
        for segment in self.survey.segments:
            totals[segment.operation] += segment.expected_count
        shares = {name: total / (sum(totals.values()) or 1) for name, total in totals.items()}
        ranked = sorted(shares.items(), key=lambda item: item[1], reverse=True)
        return [(name, share) for name, share in ranked if share >= _SLIGHT]


def symbol_uses(channel: Channel) -> dict[str, float]:
    """How often each clean symbol occurs in the typical text; 1 each if there is none."""
    text = channel.typical_text
    uses = (
        np.zeros(len(channel.clean_symbols)) if text.known else np.ones(len(channel.clean_symbols))
    )
    counted = text.symbol_counts[: len(uses)]
    uses[: len(counted)] = counted
    return dict(zip(channel.clean_symbols, uses.tolist(), strict=True))


def _made_up_strings(channel: Channel, generator: np.random.Generator) -> list[list[str]]:
    """With the typical text's neighbours if it has kept them, and else with its frequencies."""
    text = channel.typical_text
    symbols = channel.clean_symbols
    if text.known and channel.counted_window.right:
        strings = text.strings(channel.counted_window, len(symbols)).decode([*symbols, ""])
        return [string for string in strings if "" not in string]
    uses = np.array(list(symbol_uses(channel).values()))
    if not uses.any():
        return [[]]
    length = min(max(text.mean_length, 1), _LONGEST_SIMULATED)
    shape = (_SIMULATED_SYMBOLS // length, length)
    drawn = generator.choice(np.array(symbols, object), shape, p=uses / uses.sum())
    made: list[list[str]] = drawn.tolist()
    return made


def _marked_as_simulated(survey: Survey) -> Survey:
    """Or in a table, the counts would pass for those of the training pairs."""
    segments = [
        one._replace(denominator_is=f"{one.denominator_is}, simulated") for one in survey.segments
    ]
    return survey._replace(segments=segments)


def evidence_of(channel: Channel) -> Evidence:
    """From the training pairs. A channel that has no record of any garbles made-up strings."""
    if channel.training_survey is not None:
        return Evidence(channel.training_survey, channel.excerpts)
    generator = np.random.default_rng(0)
    strings = _made_up_strings(channel, generator) or [[]]
    is_characters = not channel.tokenizer.tokens and all(
        len(symbol) == 1 for symbol in (*channel.clean_symbols, *channel.noisy_symbols)
    )
    clean: list[Text] = ["".join(one) if is_characters else one for one in strings]
    surveyor = channel.surveyor(Pairs(clean, channel.sample(clean, generator), [1.0] * len(clean)))
    excerpts = channel.excerpts or surveyor.excerpts(_ERRORS_WITH_EXAMPLES)
    return Evidence(_marked_as_simulated(surveyor.survey), excerpts, is_simulated=True)
