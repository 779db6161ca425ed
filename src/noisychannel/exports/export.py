"""Writing a channel in the format that a file's name asks for."""

import contextlib
import io
import json
import os
from typing import Any

import numpy as np

from noisychannel.atomic import PathLike, replacing
from noisychannel.channels.base import Channel
from noisychannel.channels.confusion import ConfusionMatrix
from noisychannel.errors import InputError
from noisychannel.exports import other_tools, spreadsheets, summaries

TABLES = ("S", "Q", "G", "confusions")
_BY_EXTENSION = {name: name for name in ("csv", "xlsx", "json", "npz", "png", "svg", "html")} | {
    "fst": "openfst",
    "att": "openfst",
}
FORMATS = (*dict.fromkeys(_BY_EXTENSION.values()), "weighted-levenshtein", "ocr-stringdist")


def _npz(arrays: dict[str, Any]) -> bytes:
    content = io.BytesIO()
    np.savez_compressed(content, **arrays)
    return content.getvalue()


def _json(value: Any) -> bytes:
    return (json.dumps(value, ensure_ascii=False, indent=1) + "\n").encode(
        errors="backslashreplace"
    )


def _described(channel: Channel, matrix: ConfusionMatrix, kind: str, table: str) -> bytes:
    if kind == "csv":
        return spreadsheets.as_csv(summaries.table(channel, matrix, table))
    if kind == "xlsx":
        return spreadsheets.as_xlsx(
            {name: summaries.table(channel, matrix, name) for name in TABLES}
        )
    if kind in ("png", "svg", "html"):
        from noisychannel.exports import plots, report

        with plots.style():
            if kind == "html":
                return report.report(channel, matrix).encode()
            return plots.render(plots.heat_map(matrix, kind), kind)
    g = summaries.insertion_counts(channel, matrix.counts)
    if kind == "npz":
        labels = {"clean": matrix.clean, "noisy": matrix.noisy, "lengths": g.lengths}
        return _npz(
            {"S": matrix.values, "Q": matrix.inserted, "G": g.values}
            | {name: np.array(text, str) for name, text in labels.items()}
        )
    return _json(
        {
            "model": channel.kind,
            "values": "expected counts" if matrix.counts else "probabilities",
            "S": matrix.to_dict(),
            "Q": dict(zip(matrix.noisy, matrix.inserted.tolist(), strict=True)),
            "G": dict(zip(g.lengths, g.values.tolist(), strict=True)),
            "confusions": [row._asdict() for row in summaries.ranked_confusions(channel)],
        }
    )


def export(
    channel: Channel,
    path: PathLike,
    format: str | None = None,
    *,
    counts: bool = False,
    table: str = "S",
) -> None:
    """Write the confusion matrix, a plot, a report, or the channel for another tool.

    Args:
        format: by default the file's extension. ``docs/formats.md`` lists them.
        counts: the expected counts of training, in place of probabilities.
        table: which one a CSV holds: ``S``, ``Q``, ``G`` or the ranked ``confusions``.
    """
    name = os.fspath(path)
    stem, extension = os.path.splitext(name.removesuffix(".txt"))
    kind = format or _BY_EXTENSION.get(extension[1:].lower())
    if kind is None or kind not in FORMATS:
        fault = (
            f"there is no format {format!r}"
            if format
            else f"the extension of {name} names no format"
        )
        raise InputError(f"{fault}. Choose with --format: {', '.join(FORMATS)}.")
    if table not in TABLES or (table != "S" and kind != "csv"):
        raise InputError(f"--table is for CSV, and must be one of {', '.join(TABLES)}.")
    if kind == "openfst":
        transducer, symbols = (text.encode() for text in other_tools.openfst(channel))
        files = {name: transducer, f"{stem}.isyms": symbols, f"{stem}.osyms": symbols}
    elif kind == "weighted-levenshtein":
        files = {name: _npz(other_tools.weighted_levenshtein(channel))}
    elif kind == "ocr-stringdist":
        files = {name: _json(other_tools.ocr_stringdist(channel))}
    else:
        files = {name: _described(channel, channel.confusion_matrix(counts), kind, table)}
    with contextlib.ExitStack() as stack:
        for file, content in files.items():
            stack.enter_context(replacing(file)).write_bytes(content)
