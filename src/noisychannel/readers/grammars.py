"""Grammars from files."""

from noisychannel import limits
from noisychannel.atomic import PathLike
from noisychannel.readers.lines import Source
from noisychannel.sources.grammar import Grammar


def read_grammar(path: PathLike, *, encoding: str | None = None) -> Grammar:
    """A grammar in NLTK's PCFG notation."""
    source = Source(path, encoding)
    lines, size = list[str](), 0
    for block in source.blocks():
        size += sum(map(len, block)) + len(block)
        limits.require(
            size, limits.GRAMMAR_CHARACTERS, f"{source.name} has {{}} characters or more"
        )
        lines += block
    return Grammar("\n".join(lines), source.name)
