"""A user's classes of symbols."""

from noisychannel.alphabet import Tokenizer
from noisychannel.atomic import PathLike
from noisychannel.readers.lines import Source


def read_classes(path: PathLike, tokenizer: Tokenizer) -> dict[str, list[str]]:
    """One class a line: its symbols, split by spaces. Characters may also be run together."""
    lines = (line.replace("\t", " ") for line in Source(path).lines())
    classes = {
        f"line {number}": [s for s in tokenizer.split(line) if s != " "]
        for number, line in enumerate(lines, 1)
    }
    return {name: symbols for name, symbols in classes.items() if symbols}
