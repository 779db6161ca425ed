"""Which columns of a table hold the clean string, the noisy string and the count."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from rapidfuzz.distance import Indel

from noisychannel.errors import InputError
from noisychannel.readers.counts import COUNT

_NAMES = {
    "clean": "clean correct correction corrected truth groundtruth gt gold reference ref right "
    "intended true expected word",
    "noisy": "noisy noise typo misspelling misspelled misspelt ocr hypothesis hyp wrong "
    "incorrect error mistake observed garbled prediction predicted",
    "count": "count frequency freq weight occurrences n",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
# Names that mark a header and do not say which side is which.
_VAGUE = {
    "source",
    "target",
    "src",
    "tgt",
    "input",
    "output",
    "before",
    "after",
    "original",
    "text",
    "from",
    "to",
}
_FILLER = {"text", "string", "word", "line", "form", "spelling", "output", "value"}
_REMEDY = "Choose with --columns noisy,clean or with --columns clean=NAME,noisy=NAME."


class Columns(NamedTuple):
    clean: int
    noisy: int
    counts: int | None


def role(name: str) -> str | None:
    """``clean``, ``noisy`` or ``count`` for a usual name, such as ``Ground truth``."""
    words = re.findall(r"[^\W_]+", name.lower())
    for kept in (words, [word for word in words if word not in _FILLER]):
        for form in ("".join(kept), "".join(kept).removesuffix("s")):
            if form in _ROLES:
                return _ROLES[form]
    return None


def _by_role(roles: Sequence[str | None]) -> Columns | None:
    if "clean" not in roles or "noisy" not in roles:
        return None
    return Columns(
        roles.index("clean"),
        roles.index("noisy"),
        roles.index("count") if "count" in roles else None,
    )


class Choice:
    """The user's ``--columns``: roles by position, or the names in a header, or nothing."""

    def __init__(self, columns: str | Sequence[str] | None) -> None:
        parts = [
            part.strip()
            for part in (columns.split(",") if isinstance(columns, str) else columns or ())
        ]
        self.positions: Columns | None = None
        self.names: dict[str | None, str] = {}
        if any("=" in part for part in parts):
            self.names = {
                role(part.partition("=")[0]): part.partition("=")[2].strip() for part in parts
            }
        elif parts:
            self.positions = _by_role([role(part) for part in parts])
            if self.positions is None:
                self.names = dict(zip(("clean", "noisy", "count", None), parts, strict=False))
        if parts and not self.positions and (None in self.names or not _by_role(list(self.names))):
            raise InputError(f"--columns must name a clean and a noisy column. {_REMEDY}")

    def in_header(self, row: Sequence[str]) -> Columns | None:
        """The columns, if this row is a header. Raises ValueError if it is an ambiguous one."""
        if self.names:
            wanted = {name.casefold(): part for part, name in self.names.items()}
            roles = [wanted.get(cell.strip().casefold()) for cell in row]
            return _by_role(roles) if set(self.names) <= set(roles) else None
        roles = [role(cell) for cell in row]
        vague = [at for at, cell in enumerate(row) if cell.strip().lower() in _VAGUE]
        missing = [side for side in ("clean", "noisy") if side not in roles]
        if len(vague) == len(missing) == 1 and self._looks_like_header(row):
            roles[vague[0]] = missing[0]
        found = _by_role(roles)
        if self.positions:
            return self.positions if found or self._looks_like_header(row) else None
        for side in ("clean", "noisy") if found else ():
            exact = [at for at, cell in enumerate(row) if cell.strip().lower() == side]
            if len(exact) == 1:
                roles = [None if r == side and at != exact[0] else r for at, r in enumerate(roles)]
            elif roles.count(side) > 1:
                raise ValueError(f"more than one column could be the {side} one. {_REMEDY}")
        return _by_role(roles)

    @staticmethod
    def _looks_like_header(row: Sequence[str]) -> bool:
        cells = [cell.strip().lower() for cell in row]
        named = [role(cell) in ("clean", "noisy") or cell in _VAGUE for cell in cells]
        # ``reference, refrence`` is a pair, although its first cell could name a column.
        return sum(named) >= 2 and Indel.normalized_similarity(*cells[:2]) < 0.7

    def without_header(self, rows: Sequence[Sequence[str]]) -> Columns:
        """The columns of rows with no usable header. Raises ValueError if they are in doubt."""
        if self.positions:
            return self.positions
        first, width = rows[0], max(len(rows[0]), 2)
        shown = ", ".join(first)[:80]
        if self.names:
            raise ValueError(
                f"no header has the columns {', '.join(self.names.values())}; this row is "
                f"{shown!r}."
            )
        one_name = any(
            role(cell) == "noisy" or cell.lower() == "clean" for cell in first if len(cell) > 2
        )
        unlike = (
            len(first) > 1 and Indel.normalized_similarity(first[0].lower(), first[1].lower()) < 0.5
        )
        if self._looks_like_header(first) or (one_name and unlike):
            raise ValueError(f"the header {shown!r} does not say which column is clean. {_REMEDY}")
        if not any(cell for row in rows for cell in row[2:width]):
            return Columns(0, 1, None)
        if width == 3 and all(re.fullmatch(COUNT, row[2].strip()) for row in rows if len(row) > 2):
            return Columns(0, 1, 2)
        raise ValueError(f"there are {width} columns, and no header that names them. {_REMEDY}")
