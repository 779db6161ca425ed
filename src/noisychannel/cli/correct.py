"""The ``correct`` command."""

import codecs
from argparse import Namespace

import noisychannel as nc
from noisychannel.alphabet import Text
from noisychannel.cli.files import BATCH_LINES, care_options, chosen_source
from noisychannel.cli.printing import Cells, print_rows, print_text
from noisychannel.cli.texts import Failures, chosen_text
from noisychannel.errors import InputError
from noisychannel.loading import load_channel
from noisychannel.progress import tracked
from noisychannel.readers.entries.entry import Entry
from noisychannel.readers.entries.entry_file import PLAIN, EntryFile
from noisychannel.recognition.rescoring import N_BEST

_TOP_HEADER = ("noisy", "rank", "clean", "posterior")
_CHANGES_HEADER = ("line", "position", "noisy", "clean", "confidence")

_Ranking = list[tuple[Text, float]]


def _takes_care_in_ranking(recognizer: nc.Recognizer) -> bool:
    return isinstance(recognizer.source, nc.Lexicon) and not recognizer.reads_running_text


class _Correction:
    """One run over one text. Each ``print_`` method answers a batch of its entries."""

    def __init__(self, recognizer: nc.Recognizer, text: EntryFile, options: Namespace) -> None:
        self._recognizer = recognizer
        self._corrector = recognizer.corrector()
        self._text = text
        self._options = options
        self._failures = Failures(text)

    def run(self) -> None:
        if self._options.top:
            print_rows([_TOP_HEADER if self._text.format is PLAIN else (*_TOP_HEADER, "id")])
            answer = self.print_top
        elif self._options.changes:
            print_rows([_CHANGES_HEADER])
            answer = self.print_changes
        else:
            if self._keeps_bytes and self._text.file.head.startswith(codecs.BOM_UTF8):
                print_text(codecs.BOM_UTF8.decode())
            answer = self.print_corrected
        for batch in tracked(self._text.batches(BATCH_LINES), "correcting", "lines", len):
            answer(batch)
        self._failures.raise_first()

    @property
    def _keeps_bytes(self) -> bool:
        """A text comes back as it was, but a program that reads answers needs each one ended."""
        return self._recognizer.reads_running_text and not self._options.open

    def _ranked(self, lines: list[str]) -> list[_Ranking | None]:
        """Single words are suggested as they are corrected. Other lines get the plain rule."""
        if _takes_care_in_ranking(self._recognizer):
            rankings = self._corrector.ranked(lines, self._options.top)
        else:
            found = self._recognizer.recognize(lines, self._options.top)
            rankings = [[(one.clean, one.posterior) for one in some] for some in found]
        return [ranking or None for ranking in rankings]

    def print_top(self, batch: list[Entry]) -> None:
        """A row for each of a string's best candidates. Blank ones get none."""
        filled = [entry for entry in batch if entry.text.strip()]
        rows: list[Cells] = []
        for entry, ranking in zip(
            filled, self._failures.answers(self._ranked, filled), strict=True
        ):
            key = () if entry.key is None else (entry.key,)
            for rank, (clean, posterior) in enumerate(ranking or [], 1):
                rows.append((entry.text, rank, clean, f"{posterior:.9g}", *key))
        print_rows(rows)

    def print_changes(self, batch: list[Entry]) -> None:
        """A row for each change that is sure enough, with its position counted from 1."""
        answers = self._failures.answers(self._corrector.changes, batch)
        print_rows(
            (entry.number, change.start + 1, change.noisy, change.clean, f"{change.confidence:.4f}")
            for entry, changes in zip(batch, answers, strict=True)
            for change in changes or []
            if change.confidence >= self._options.min_confidence
        )

    def print_corrected(self, batch: list[Entry]) -> None:
        """An entry for each entry. One with no answer is unchanged."""

        def corrected(lines: list[str]) -> list[Text | None]:
            return self._corrector.correct(lines, self._options.min_confidence)

        last_end = "" if self._keeps_bytes else "\n"
        printed = []
        for entry, answer in zip(batch, self._failures.answers(corrected, batch), strict=True):
            # Strings are corrected to strings, never to lists of tokens.
            clean = entry.text if answer is None else str(answer)
            printed.append(self._text.written(entry, clean, last_end))
        print_text("".join(printed))


def correct(options: Namespace) -> None:
    channel = load_channel(options.model)
    source = chosen_source(options, channel.tokenizer)
    if source is None:
        raise InputError("correct needs a source of clean strings: --lexicon, --lm or --grammar.")
    recognizer = nc.Recognizer(
        channel,
        source,
        options.prior_weight,
        n_best=max(N_BEST, options.top or 0),
        **care_options(options),
    )
    asks_for_care = options.keep or options.error_rate != "auto"
    if options.top and asks_for_care and not _takes_care_in_ranking(recognizer):
        raise InputError(
            "with this source, --top ranks whole lines by the plain rule, without --keep or "
            "--error-rate. Use --changes to see the corrections and their confidences."
        )
    _Correction(recognizer, chosen_text(options, is_live=True), options).run()
