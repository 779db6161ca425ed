"""The one reader of finite-state sources, for every form in which they come."""

import os

from noisychannel import model_file
from noisychannel.atomic import PathLike
from noisychannel.errors import InputError
from noisychannel.loading import load
from noisychannel.readers.arpa import DATA_MARK, read_arpa, refuse_irstlm
from noisychannel.readers.binary_models import refuse_binary_model
from noisychannel.readers.delimited import Row
from noisychannel.readers.fields import spaced_rows
from noisychannel.readers.lines import TextFile
from noisychannel.readers.openfst import read_openfst
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.word_model import WordModel


def _is_model_file(path: PathLike) -> bool:
    # Looking into a pipe would use up its first bytes.
    return os.path.isfile(path) and model_file.is_safetensors(path)


def read_language_model(path: PathLike, *, encoding: str | None = None) -> Automaton | WordModel:
    """What ``read_automaton`` reads, or a saved word model."""
    if not _is_model_file(path):
        return read_automaton(path, encoding=encoding)
    model = load(path)
    if not isinstance(model, Automaton | WordModel):
        raise InputError(f"{path} is a channel, and a language model is needed here.")
    return model


def read_automaton(
    path: PathLike, *, symbols: PathLike | None = None, encoding: str | None = None
) -> Automaton:
    """A saved automaton, an ARPA file, or an acceptor in OpenFst's text format.

    Args:
        symbols: the symbol table of an OpenFst file; by default, one that lies beside it.
    """
    if _is_model_file(path):
        model = read_language_model(path)
        if isinstance(model, WordModel):
            raise InputError(f"{path} is a word model, not an automaton. Open it with load.")
        return model
    file = TextFile(path, encoding)
    refuse_binary_model(file)
    rows = spaced_rows(file)
    earlier_rows: list[Row] = []
    for row in rows:
        if row.cells == [DATA_MARK]:
            refuse_irstlm(file, earlier_rows)
            return read_arpa(file, rows)
        earlier_rows.append(row)
    return read_openfst(file, earlier_rows, symbols)
