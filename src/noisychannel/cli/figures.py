"""An evaluation's figures as lines for people."""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from noisychannel.display import format_count, format_rate, visible_text

_Figures = Mapping[str, Any]

_SHOWN_SEGMENTS = 10
_MOSTLY_CHANGED = 0.8
_EDITS = ("substitutions", "deletions", "insertions", "swaps")
_SOURCE_HINT = "To measure recognition too, add --lexicon WORDS, or --lm LM from train-lm."
_REPORT_HINT = "--report FILE.html shows more confusions, with examples."


def format_accuracy(figures: _Figures, k: int) -> str:
    """The top-``k`` accuracy, with its interval."""
    low, high = figures[f"top{k}_interval"]
    return f"{figures[f'top{k}']:.1%} ({low:.1%} to {high:.1%})"


def baseline_title(name: str) -> str:
    """A baseline's key, as words."""
    return name.replace("_", " ").replace("levenshtein", "Levenshtein")


def _width(text: str) -> int:
    """In a terminal, where a combining mark takes no column and an ideograph two."""
    marks = sum(unicodedata.category(character) in ("Mn", "Me") for character in text)
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) - marks + wide


def _table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> Iterator[str]:
    """After a blank line. Text is set to the left, and numbers to the right."""
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    yield ""
    for row in rows:
        cells = []
        for at, (cell, width) in enumerate(zip(row, widths, strict=True)):
            padding = " " * (width - _width(cell))
            cells.append(cell + padding if at < text_columns else padding + cell)
        yield "   ".join(cells).rstrip()


def _likelihood(figures: _Figures) -> Iterator[tuple[str, str]]:
    yield "pairs", f"{figures['pairs']:,}"
    nats = figures["nats_per_pair"]
    yield "nats per pair", "none is possible" if nats is None else f"{nats:.4f}"
    if figures["nats_per_symbol"] is not None:
        plain = f"{figures['baseline_nats_per_symbol']:.4f} if all symbols erred alike"
        yield "nats per symbol", f"{figures['nats_per_symbol']:.4f} ({plain}; fewer is better)"
    if figures["impossible"]:
        yield "impossible", f"{figures['impossible']:,}"


def _recognition(figures: _Figures, tokens: bool) -> Iterator[tuple[str, str]]:
    yield "prior weight", f"{figures['prior_weight']:g}"
    if "coverage" in figures:
        yield "in the lexicon", f"{figures['coverage']:.1%}"
    yield "top-1 (95% interval)", format_accuracy(figures, 1)
    yield "top-5 (95% interval)", format_accuracy(figures, 5)
    for name, baseline in figures.get("baselines", {}).items():
        yield f"top-1, {baseline_title(name)}", f"{baseline['top1']:.1%}"
    rates = {"word errors": "wer"} if tokens else {"character errors": "cer", "word errors": "wer"}
    for title, key in rates.items():
        yield title, f"{figures[f'{key}_before']:.2%} before, {figures[f'{key}_after']:.2%} after"
    if "fixed" in figures:
        yield "wrong words fixed", f"{figures['fixed']:.1%}"
        yield "right words broken", f"{figures['broken']:.2%}"
    if figures["unanswered"]:
        yield "unanswered", f"{figures['unanswered']:,}"


def _errors(figures: _Figures, tokens: bool) -> Iterator[str]:
    rows = [["", "errors", "out of", *_EDITS]]
    for name in ("characters", "words"):
        split = figures[name]
        counts = [format_count(split[key]) for key in ("length", *_EDITS)]
        title = "tokens" if tokens and name == "words" else name
        rows.append([title, f"{split['rate']:.2%}", *counts])
    yield from _table(rows)
    if figures["characters"]["swaps"] or figures["words"]["swaps"]:
        yield "(Each swap is also counted as two of the other edits.)"
    if figures["characters"]["rate"] > _MOSTLY_CHANGED:
        yield "(Nearly every symbol differs. Between two alphabets, go by the nats.)"


def _segments(segments: Sequence[_Figures]) -> Iterator[str]:
    rows = [["commonest", "clean", "noisy", "count", "out of", "rate"]]
    for one in segments[:_SHOWN_SEGMENTS]:
        sides = [visible_text(one[side]) for side in ("clean", "noisy")]
        counts = [format_count(one[key]) for key in ("expected_count", "denominator")]
        rows.append([one["operation"], *sides, *counts, format_rate(one["rate"])])
    yield from _table(rows, text_columns=3)


def _span(group: _Figures) -> str:
    return f"{group['from']:g}" + (f" to {group['to']:g}" if group["to"] != group["from"] else "")


def _error_rate(rate: float | None) -> str:
    return "-" if rate is None else f"{rate:.2%}"


def _groups(title: str, groups: Sequence[_Figures]) -> Iterator[str]:
    rows = [[title, "pairs", "top-1", "top-5", "errors before", "after"]]
    for group in groups:
        right = [f"{group[key]:.1%}" for key in ("top1", "top5")]
        errors = [_error_rate(group[key]) for key in ("cer_before", "cer_after")]
        rows.append([_span(group), format_count(group["pairs"]), *right, *errors])
    yield from _table(rows)


def _calibration(figures: _Figures) -> Iterator[str]:
    rows = [["confidence", "changes" if "fixed" in figures else "guesses", "mean", "right"]]
    for group in figures["calibration"]:
        shares = [f"{group[key]:.1%}" for key in ("confidence", "right")]
        rows.append([_span(group), format_count(group["count"]), *shares])
    yield from _table(rows)
    yield f"(The two differ by {100 * figures['calibration_error']:.1f} points on average.)"


def _mistakes(mistakes: Sequence[_Figures]) -> Iterator[str]:
    yield from ("", "worst mistakes, by how many nats the guess won:")
    for mistake in mistakes:
        yield "{margin:7.1f}  {noisy!r} became {guess!r}, not {clean!r}".format_map(mistake)


def described(figures: _Figures, tokens: bool, has_report: bool = False) -> Iterator[str]:
    """``figures`` are from ``evaluate``, for a channel of tokens or of characters."""
    has_source = "top1" in figures
    named = [*_likelihood(figures), *(_recognition(figures, tokens) if has_source else ())]
    yield from (f"{title:32}{value}" for title, value in named)
    yield from _errors(figures, tokens)
    if figures["segments"]:
        yield from _segments(figures["segments"])
    if not has_source:
        yield from ("", _SOURCE_HINT)
        if not has_report:
            yield _REPORT_HINT
        return
    yield from _groups("edits", figures["by_edits"])
    yield from _groups("length", figures["by_length"])
    if figures["calibration"]:
        yield from _calibration(figures)
    if figures.get("worst_mistakes"):
        yield from _mistakes(figures["worst_mistakes"])
