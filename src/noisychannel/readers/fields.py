"""What ARPA and OpenFst text share: fields that are split by spaces or tabs, and weights."""

import math
import re
from collections.abc import Iterable, Iterator

from noisychannel.readers.delimited import Row
from noisychannel.readers.lines import TextFile

# Not ``str.split``: any other white space, such as a no-break space, can be a symbol.
_FIELD = re.compile(r"[^ \t]+")


def spaced_rows(file: TextFile) -> Iterator[Row]:
    """The fields of each line that has any."""
    return split_rows(file.lines())


def split_rows(lines: Iterable[str]) -> Iterator[Row]:
    """``spaced_rows`` of lines that are already decoded."""
    for number, line in enumerate(lines, 1):
        fields = _FIELD.findall(line)
        if fields:
            yield Row(number, fields)


def read_weight(file: TextFile, line: int, text: str, nats_per_unit: float) -> float:
    """A weight as ln p, which may be -inf but not +inf or NaN.

    Args:
        nats_per_unit: ln p for a written weight of 1.
    """
    try:
        log_prob = float(text) * nats_per_unit
    except ValueError:
        log_prob = math.nan
    if math.isnan(log_prob) or log_prob == math.inf:
        raise file.error(line, f"{text!r:.40} is not a weight.")
    return log_prob
