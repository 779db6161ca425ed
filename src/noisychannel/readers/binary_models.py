"""Other tools' binary files, which are not read, but are named for what they are."""

import re

from noisychannel.readers.lines import TextFile

_USE_ARPA = "Use the ARPA file that it was built from"
_BY_SIGNATURE = {
    rb"\xd6\xfd\xb2\x7e": "a binary OpenFst file. Write it as text with fstprint",
    rb"\x74\xfb\xb2\x7e": "a binary OpenFst symbol table. Write it as text, with a symbol and "
    "its number on each line",
    rb"\x5c\xf3\xb2\x7e": "an OpenFst archive. Unpack it with farextract, then use fstprint",
    rb"mmap lm http": f"a binary KenLM model. {_USE_ARPA}",
    rb"Q?blmtI? +\d+ +\d": "a binary IRSTLM model. Convert it with compile-lm --text=yes",
    rb"SRILM_BINARY_NGRAM": "a binary SRILM model. Convert it with ngram -write-lm",
    rb"Trie Language Model|.{4}Darpa Trigram LM": "a binary Sphinx model. Convert it to ARPA "
    "with sphinx_lm_convert",
}


def refuse_binary_model(file: TextFile) -> None:
    for signature, what in _BY_SIGNATURE.items():
        if re.match(signature, file.head, re.DOTALL):
            raise file.error(None, f"this is {what}.")
