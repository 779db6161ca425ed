"""A user's classes of symbols."""

from noisychannel.alphabet import Tokenizer
from noisychannel.atomic import PathLike
from noisychannel.readers.lines import TextFile


def read_classes(path: PathLike, tokenizer: Tokenizer) -> dict[str, list[str]]:
    """One class a line: its symbols, split by spaces. Characters may also be run together."""
    classes = {}
    for number, line in enumerate(TextFile(path).lines(), 1):
        spaced = line.replace("\t", " ")
        symbols = [symbol for symbol in tokenizer.split(spaced) if symbol != " "]
        if symbols:
            classes[f"line {number}"] = symbols
    return classes
