"""Counts as people write them: ``12``, ``1,234``, ``1 234``, ``1e6``, ``0.5``, ``0,5``."""

import math
import re
from collections.abc import Iterable

_GROUPED = r"[1-9]\d{0,2}(?:[,.'’ \u00a0\u202f_]\d{3})+(?:[.,]\d+)?"
_PLAIN = r"\+?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?"
COUNT = f"(?:{_GROUPED}|{_PLAIN})"

_DOTTED = re.compile(r"[1-9]\d{0,2}(?:\.\d{3})+")


def is_total(label: str) -> bool:
    """Whether this could be how a spreadsheet labels the sum under a column of counts."""
    return label.strip().lower().removesuffix(":") in ("total", "grand total", "sum")


class CountReader:
    """Reads one column. A sample of it settles what the marks in ``1.234`` and ``1,234`` mean."""

    def __init__(self, sample: Iterable[str]) -> None:
        self.decimal: str | None = None
        for text in map(str.strip, sample):
            if re.fullmatch(r"[1-9]\d{0,2}(?:\.\d{3}){2,}", text):
                self.decimal = ","
            elif mark := re.search(r"([.,])(?:\d{1,2}|\d{4,})(?:[eE].*)?$|^0([.,])", text):
                self.decimal = mark[1] or mark[2]

    def __call__(self, text: str) -> float:
        """Raises ValueError with the cause."""
        text = text.strip()
        if not (text.isascii() and text.isdigit()):
            if not re.fullmatch(COUNT, text):
                raise ValueError(f"the count {text!r:.40} is not a number of 0 or more.")
            if self.decimal is None and _DOTTED.fullmatch(text):
                raise ValueError(
                    f"the count {text} could be {text.replace('.', '')} or {text}0. Write it as "
                    "one of those."
                )
            decimal = self.decimal or ("." if re.fullmatch(_GROUPED, text) or "." in text else ",")
            other = "," if decimal == "." else "."
            if other in text and not re.fullmatch(_GROUPED, text):
                decimal, other = other, decimal
            text = re.sub(f"[{other}'’ \u00a0\u202f_]", "", text).replace(decimal, ".")
        if text.count(".") > 1 or not math.isfinite(float(text)):
            raise ValueError(f"the count {text!r:.40} cannot be read.")
        return float(text)
