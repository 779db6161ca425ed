"""Whatever is in a file, a reader gives a result or one clear line."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import noisychannel as nc

pytestmark = pytest.mark.filterwarnings("ignore::noisychannel.InputWarning")

COMMON = [
    "\n",
    "\n",
    "\r",
    " ",
    " ",
    "\t",
    "a",
    "b",
    "é",
    "0",
    "1",
    "²",
    "٣",
    "1.234",
    "1,5",
    "-1",
    "1e999",
    '"',
    "\ufeff",
]
TABLES = [
    *COMMON,
    ",",
    ",",
    ";",
    "|",
    "clean",
    "noisy",
    "count",
    "word",
    "->",
    ": ",
    "*2",
    "$",
    "sep=",
    "total",
]
JSON = [
    *COMMON,
    "[",
    "]",
    "{",
    "}",
    ",",
    ":",
    '"clean"',
    '"noisy"',
    '"count"',
    '"a"',
    "null",
    '["a","b"]',
    '{"clean":"a","noisy":"b"}',
    '"\\ud800"',
]
GRAMMARS = [
    *COMMON,
    "S -> ",
    "S",
    "A",
    "'a'",
    "'",
    "|",
    "[0.5]",
    "[1.0]",
    "[",
    "]",
    "\\",
    "#",
    "%start ",
    "S -> 'a' [1]\n",
]
AUTOMATA = [
    *COMMON,
    "0 1 a\n",
    "1\n",
    "<eps>",
    "nan",
    "inf",
    "\\data\\\n\\1-grams:\n-1 </s>\n",
    "\\2-grams:\n",
    "-1 a ",
    "<s>",
    "</s>",
    "\n\\end\\\n",
    "<U+D800>",
]


def contents(pieces):
    """Files of these pieces, or of any bytes. A piece that is listed twice is drawn more."""
    text = st.lists(st.sampled_from(pieces), max_size=14).map("".join)
    encodings = st.sampled_from(["utf-8", "utf-8", "utf-16"])
    return st.builds(str.encode, text, encodings) | st.binary(max_size=24)


@pytest.mark.parametrize(
    ("read", "name", "files"),
    [
        (nc.read_pairs, "p.txt", contents(TABLES)),
        (nc.read_pairs, "p.json", contents(JSON)),
        (nc.read_pairs, "p.jsonl", contents(JSON)),
        (nc.read_lexicon, "w.csv", contents(TABLES)),
        (nc.read_lexicon, "w.json", contents(JSON)),
        (nc.read_grammar, "g.pcfg", contents(GRAMMARS)),
        (nc.read_automaton, "a.txt", contents(AUTOMATA)),
        (nc.load, "m.safetensors", contents(JSON)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@settings(max_examples=400)
@given(data=st.data())
def test_a_reader_gives_a_result_or_one_line_that_names_the_file(write, read, name, files, data):
    path = write(name, data.draw(files))
    try:
        outcome = read(path)
    except nc.InputError as error:
        outcome = error
    path.unlink()  # Some file systems wait for the disk when a file is overwritten.
    if isinstance(outcome, nc.InputError):
        assert name in str(outcome)
    elif isinstance(outcome, nc.Grammar):
        assert len(outcome.rules) > 0
    else:
        assert len(outcome) > 0


cells = st.text(st.sampled_from("ab \"',;#é-"), min_size=1, max_size=5).filter(str.strip)


def quoted(cell):
    return '"' + cell.replace('"', '""') + '"'


@settings(max_examples=200)
@given(st.lists(st.tuples(cells, cells), min_size=1, max_size=5), st.sampled_from(",;\t"))
def test_quoted_cells_come_back_as_they_were(write, pairs, delimiter):
    rows = [delimiter.join(map(quoted, row)) for row in [("clean", "noisy"), *pairs]]
    assert list(nc.read_pairs(write("p.txt", "\n".join(rows)))) == pairs
