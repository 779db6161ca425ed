"""Grammars from files."""

from noisychannel import limits
from noisychannel.atomic import PathLike
from noisychannel.readers.lines import TextFile
from noisychannel.sources.grammar import Grammar


def read_grammar(path: PathLike, *, encoding: str | None = None) -> Grammar:
    """A grammar in NLTK's PCFG notation."""
    file = TextFile(path, encoding)
    lines: list[str] = []
    size = 0
    for block in file.blocks():
        size += sum(len(line) + len("\n") for line in block)
        limits.require(size, limits.GRAMMAR_CHARACTERS, f"{file.name} has {{}} characters or more")
        lines += block
    return Grammar("\n".join(lines), file.name)
