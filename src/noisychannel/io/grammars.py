"""Grammars from files."""

from noisychannel.atomic import PathLike
from noisychannel.io.lines import Source
from noisychannel.sources.grammar import Grammar


def read_grammar(path: PathLike, *, encoding: str | None = None) -> Grammar:
    """A grammar in NLTK's PCFG notation."""
    source = Source(path, encoding)
    return Grammar(source.document(), source.name)
