"""How a channel will be used once it is trained, which decides its prior weight."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from noisychannel.channels.channel import Channel
from noisychannel.channels.context import ContextChannel
from noisychannel.errors import InputError
from noisychannel.recognition.protection import Keep
from noisychannel.recognition.recognizer import Recognizer
from noisychannel.recognition.searches import SourceLike
from noisychannel.recognition.weighting import checked_weight


@dataclasses.dataclass(frozen=True)
class IntendedUse:
    """A source and its options, as ``evaluate`` takes them.

    Attributes:
        prior_weight: one for the channel to remember, in place of a chosen one.
    """

    source: SourceLike | None = None
    prior_weight: float | None = None
    beam: float | None = None
    min_confidence: float = 0.0
    error_rate: float | str = "auto"
    keep: Keep = None
    open: bool = False

    @staticmethod
    def defaults() -> dict[str, Any]:
        """Of the options that go with a source."""
        fields = dataclasses.fields(IntendedUse)
        return {field.name: field.default for field in fields if field.name != "source"}

    @staticmethod
    def of(source: SourceLike | None, options: Mapping[str, Any]) -> "IntendedUse":
        defaults = IntendedUse.defaults()
        for name, value in options.items():
            if name not in defaults:
                raise InputError(f"source_options takes {', '.join(defaults)}, not {name!r}.")
            if source is None and name != "prior_weight" and value != defaults[name]:
                raise InputError(
                    f"--{name.replace('_', '-')} needs a source: --lexicon, --lm or --grammar."
                )
        use = IntendedUse(source, **options)
        if use.prior_weight is not None:
            checked_weight(use.prior_weight)
        return use

    @property
    def needs_weight(self) -> bool:
        """Whether training is to choose the prior weight."""
        return self.source is not None and self.prior_weight is None

    def recognizer(self, channel: Channel, prior_weight: float | None) -> Recognizer:
        assert self.source is not None
        return Recognizer(
            channel,
            self.source,
            prior_weight,
            beam=self.beam,
            error_rate=self.error_rate,
            keep=self.keep,
            open=self.open,
        )

    def tried_with(self, channel: Channel) -> "IntendedUse":
        """Refuses a source that does not go with the channel. Words come back as a lexicon."""
        if self.source is None:
            return self
        if channel.has_memory():  # One without it fits the same sources, and is indexed sooner.
            tokenizer = channel.tokenizer
            channel = ContextChannel(channel.clean_symbols, channel.noisy_symbols, left=0)
            channel.tokenizer = tokenizer
        recognizer = self.recognizer(channel, self.prior_weight)
        recognizer.correct([], self.min_confidence)
        return dataclasses.replace(self, source=recognizer.source)
