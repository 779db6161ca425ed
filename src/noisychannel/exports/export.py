"""Writing a channel in the format that a file's name asks for."""

import contextlib
import io
import json
import os
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from noisychannel.atomic import PathLike, replacing
from noisychannel.channels.channel import Channel
from noisychannel.channels.confusion import ConfusionMatrix
from noisychannel.errors import InputError
from noisychannel.exports import other_tools, spreadsheets
from noisychannel.exports.insertions import insertion_table
from noisychannel.exports.segments import evidence_of
from noisychannel.exports.tables import TABLES, ChannelTables
from noisychannel.progress import Activity, step_aside

_NAMED_BY_EXTENSION = ("csv", "xlsx", "json", "npz", "png", "svg", "html")
_OPENFST_EXTENSIONS = ("fst", "att")
FORMATS = (*_NAMED_BY_EXTENSION, "openfst", "weighted-levenshtein", "ocr-stringdist")
_LISTED_IN_JSON = ("confusions", "segments", "examples", "contexts")
_BINARY_FORMATS = ("xlsx", "npz", "png", "weighted-levenshtein")


def _npz(arrays: dict[str, Any]) -> bytes:
    content = io.BytesIO()
    np.savez_compressed(content, **arrays)
    return content.getvalue()


def _json(value: Any) -> bytes:
    text = json.dumps(value, ensure_ascii=False, indent=1) + "\n"
    return text.encode(errors="backslashreplace")


def _as_arrays(channel: Channel, matrix: ConfusionMatrix) -> dict[str, Any]:
    insertions = insertion_table(channel, matrix.counts)
    segments = evidence_of(channel).survey.segments
    return {
        "S": matrix.values,
        "Q": matrix.inserted,
        "G": insertions.values,
        "clean": np.array(matrix.clean, str),
        "noisy": np.array(matrix.noisy, str),
        "lengths": np.array(insertions.lengths, str),
        "segments": np.array([(one.clean, one.noisy) for one in segments], str).reshape(-1, 2),
        "segment_counts": np.array([one.expected_count for one in segments]),
        "segment_denominators": np.array([one.denominator for one in segments]),
    }


def _as_object(channel: Channel, matrix: ConfusionMatrix) -> dict[str, Any]:
    insertions = insertion_table(channel, matrix.counts)
    tables = ChannelTables(channel, matrix.counts)
    listed = {name: tables.table(name) for name in _LISTED_IN_JSON}
    for row in (*listed["confusions"], *listed["segments"]):
        del row["rank"]
    return {
        "model": channel.kind,
        "values": "expected counts" if matrix.counts else "probabilities",
        "S": matrix.to_dict(),
        "Q": dict(zip(matrix.noisy, matrix.inserted.tolist(), strict=True)),
        "G": dict(zip(insertions.lengths, insertions.values.tolist(), strict=True)),
        **listed,
    }


def _drawn(channel: Channel, counts: bool, format: str) -> bytes:
    from noisychannel.exports import heat_map, plots, report  # Importing matplotlib is slow.

    if format == "html":
        return report.report(channel, counts)
    with plots.style():
        return plots.render(heat_map.heat_map(channel, counts, format), format)


def _content(channel: Channel, format: str, counts: bool, table: str) -> bytes:
    """The one file of any format but OpenFst's."""
    tables = ChannelTables(channel, counts)
    if format == "weighted-levenshtein":
        return _npz(other_tools.weighted_levenshtein(channel))
    if format == "ocr-stringdist":
        return _json(other_tools.ocr_stringdist(channel))
    if format == "csv":
        return spreadsheets.as_csv(tables.rows(table))
    if format == "xlsx":
        spreadsheets.check_xlsx_width(len(channel.noisy_symbols))  # Before gigabytes are spent.
        return spreadsheets.as_xlsx({name: tables.rows(name) for name in TABLES})
    if format == "npz":
        return _npz(_as_arrays(channel, channel.confusion_matrix(counts)))
    if format == "json":
        return _json(_as_object(channel, channel.confusion_matrix(counts)))
    return _drawn(channel, counts, format)


@contextlib.contextmanager
def _naming(destination: str) -> Iterator[None]:
    """Make any failure one line that says what was being written."""
    try:
        yield
    except BrokenPipeError:
        raise  # The reader has what it wanted.
    except InputError as error:
        raise InputError(f"cannot write {destination}: {error}") from error
    except OSError as error:
        raise InputError(f"cannot write {destination}: {error.strerror or error}.") from error
    except MemoryError:
        raise InputError(
            f"cannot write {destination}: there is not enough memory for a cell for every two "
            "symbols. A plot, the HTML report and --table confusions need much less."
        ) from None


def _check_table(table: str, format: str) -> None:
    if table not in TABLES or (table != "S" and format != "csv"):
        raise InputError(f"--table is for CSV, and must be one of {', '.join(TABLES)}.")


def _chosen_format(name: str, extension: str, format: str | None) -> str:
    if format in FORMATS:
        return str(format)
    if not format and extension in _NAMED_BY_EXTENSION:
        return extension
    if not format and extension in _OPENFST_EXTENSIONS:
        return "openfst"
    fault = (
        f"there is no format {format!r}" if format else f"the extension of {name} names no format"
    )
    raise InputError(f"{fault}. Choose with --format: {', '.join(FORMATS)}.")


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
        counts: the expected counts of training, in place of what the parameters say.
        table: which one a CSV holds: ``S``, or any that ``noisychannel.table`` gives.
    """
    name = os.fspath(path)
    stem, extension = os.path.splitext(name.removesuffix(".txt"))
    format = _chosen_format(name, extension.removeprefix(".").lower(), format)
    _check_table(table, format)
    with _naming(name), Activity(f"writing {name}"):
        if format == "openfst":
            transducer, symbols = other_tools.openfst(channel)
            texts = {name: transducer, f"{stem}.isyms": symbols, f"{stem}.osyms": symbols}
            files = {file: text.encode() for file, text in texts.items()}
        else:
            files = {name: _content(channel, format, counts, table)}
    with contextlib.ExitStack() as stack:
        for file, content in files.items():
            stack.enter_context(replacing(file)).write_bytes(content)


def export_to_standard_output(
    channel: Channel, format: str | None, *, counts: bool, table: str
) -> None:
    """The bytes that ``export`` would put in a file. The format is CSV by default."""
    format = _chosen_format("-", "csv", format)
    _check_table(table, format)
    with _naming("to standard output"):
        if format == "openfst":
            raise InputError("openfst is three files. Name the first, as in --out channel.fst.txt.")
        if format in _BINARY_FORMATS and sys.stdout.isatty():
            raise InputError(f"{format} is binary, and this is a terminal. Use --out FILE.")
        _print_bytes(_content(channel, format, counts, table))


def _print_bytes(content: bytes) -> None:
    # Past Python's own buffer, which after a failure would try again at exit, and complain.
    sys.stdout.flush()
    step_aside()
    output = getattr(sys.stdout.buffer, "raw", sys.stdout.buffer)
    unwritten = memoryview(content)
    while unwritten:
        unwritten = unwritten[output.write(unwritten) :]
