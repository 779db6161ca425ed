"""A Hunspell dictionary is the words that its affix file makes of its stems."""

import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import noisychannel as nc
from noisychannel import limits

ENGLISH = """
# Plurals
SFX S Y 3
SFX S 0 s [^sy]
SFX S y ies [^aeiou]y  is:plural
SFX S 0 s [aeiou]y
SFX G Y 1
SFX G e ing
SFX M N 1
SFX M 0 's .
PFX U Y 1
PFX U 0 un .
PFX I N 1
PFX I 0 im [mp]
"""
PLURAL = "SFX S Y 1\nSFX S 0 s .\n"


@pytest.fixture
def words(write):
    def words(affixes, stems, encoding="utf-8"):
        write("x.aff", affixes.encode(encoding))
        lexicon = nc.read_lexicon(write("x.dic", f"9\n{stems}\n".encode(encoding)))
        assert set(lexicon.values()) == {1}
        return set(lexicon)

    return words


CASES = {
    "conditions and stripping": (ENGLISH, "fly/S\nday/S\ngas/S", "fly flies day days gas"),
    "a rule without a condition": (ENGLISH, "ride/G\nwalk/G", "ride riding walk"),
    "a prefix's condition": (ENGLISH, "pure/I\nsafe/I", "pure impure safe"),
    "only Y classes cross": (ENGLISH, "pin/UISM", "pin pins pin's unpin unpins impin"),
    "homonyms do not share flags": (ENGLISH, "pin/U\npin/S", "pin unpin pins"),
    "a dash in a set is no range": ("SFX S Y 1\nSFX S 0 s [a-c]", "ab/S\nac/S", "ab ac acs"),
    "a rule that looks like a header": ("SFX S Y 1\nSFX S Y 0 Y", "XY/S", "XY X"),
    "a word is not stripped whole": ("SFX P Y 1\nSFX P go went", "go/P", "go"),
    "FULLSTRIP": ("FULLSTRIP\nSFX P Y 1\nSFX P go went", "go/P", "go went"),
    "long flags": ("FLAG long\nSFX ab Y 1\nSFX ab 0 s", "cat/xyab\ndog/xaby", "cat cats dog"),
    "numbers": ("FLAG num\nSFX 12 Y 1\nSFX 12 0 s", "cat/3,12\ndog/1,2", "cat cats dog"),
    "UTF-8 flags": ("SET UTF-8\nFLAG UTF-8\nSFX é Y 1\nSFX é 0 s", "a/é\nb/è", "a as b"),
    "aliases": (
        f"AF 2\nAF S # 1\nAF E\n{PLURAL}SFX E Y 1\nSFX E 0 er/1",
        "cat/1\nrow/2\t7",
        "cat cats row rower rowers",
    ),
    "at most two suffixes": ("SFX A Y 1\nSFX A 0 a/A", "b/A", "b ba baa"),
    "COMPLEXPREFIXES": (
        "COMPLEXPREFIXES\nPFX A Y 1\nPFX A 0 a/A\nSFX Z Y 1\nSFX Z 0 z/Z",
        "b/AZ",
        "b ab aab bz abz aabz",
    ),
    "a suffix allows a prefix": (f"{ENGLISH}SFX D Y 1\nSFX D 0 ed/U", "ask/D", "ask asked unasked"),
    "a prefix allows a suffix": (f"{PLURAL}PFX R Y 1\nPFX R 0 re/S", "do/R", "do redo redos"),
    "NEEDAFFIX on a stem": (f"NEEDAFFIX !\n{PLURAL}", "pant/S!", "pants"),
    "NEEDAFFIX on an affix": (f"NEEDAFFIX !\n{PLURAL}SFX I Y 1\nSFX I 0 i/S!", "b/I", "b bis"),
    "FORBIDDENWORD": (f"FORBIDDENWORD *\n{PLURAL}", "ox/S\noxs/*\nalot/S*", "ox"),
    "ONLYINCOMPOUND": (
        f"ONLYINCOMPOUND c\nCOMPOUNDFLAG C\n{PLURAL}SFX F Y 1\nSFX F 0 o/c",
        "gas/FC\ncran/cSC",
        "gas",
    ),
    "CIRCUMFIX": (
        "CIRCUMFIX X\nPFX G Y 1\nPFX G 0 ge/X\nSFX T Y 2\nSFX T 0 t/GX\nSFX T 0 e",
        "sag/TG",
        "sag sage gesagt",
    ),
    "fields and comments": (
        PLURAL,
        "\tA notice.\n# More.\n\ncat/S po:noun\nmice st:mouse\nox\t[noun]",
        "cat cats mice ox",
    ),
    "slashes": (PLURAL, "km\\/h\nI\\/O/S\n/usr", "km/h I/O I/Os /usr"),
    "IGNORE": (f"IGNORE ·\n{PLURAL}", "ca·t/S", "cat cats"),
    "OCONV": ("OCONV 2\nOCONV ĳ ij\nOCONV ' ’", "ĳs\nzo'n", "ijs zo'n"),
}


@pytest.mark.parametrize(("affixes", "stems", "expected"), CASES.values(), ids=CASES)
def test_the_affix_file_says_which_words_there_are(words, affixes, stems, expected):
    assert words(affixes, stems) == set(expected.split())


def test_an_entry_may_have_spaces_and_may_be_a_number(words):
    assert words(PLURAL, "hot dog/S\nad hoc\n10") == {"hot dog", "hot dogs", "ad hoc", "10"}


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("KOI8-R", "koi8-r"),
        ("microsoft-cp1251", "cp1251"),
        ("UTF-8", "utf-8-sig"),
        ("UTF-8", "utf-16"),
    ],
)
def test_both_files_are_in_the_encoding_that_is_set(words, name, encoding):
    affixes = f"SET {name}\r\nSFX я Y 1\r\nSFX я а ы [^к]а\r\n"
    assert words(affixes, "рыба/я\r\nрука/я", encoding) == {"рыба", "рыбы", "рука"}


def test_flags_and_comments_need_not_be_in_the_encoding(write):
    write("x.aff", b"# \xa9\nSET UTF-8\nSFX \xe9 Y 1\nSFX \xe9 0 s .\n")
    path = write("x.dic.gz", gzip.compress("1\ncafé/".encode() + b"\xe9\n"))
    assert list(nc.read_lexicon(path)) == ["café", "cafés"]


@pytest.mark.parametrize(("name", "size"), [("x.dic", "2\n"), ("x.txt", "2\n"), ("x.dic", "")])
def test_without_an_affix_file_the_flags_are_dropped_with_a_warning(write, name, size):
    with pytest.warns(nc.InputWarning, match="no .aff file"):
        assert list(nc.read_lexicon(write(name, size + "house/SM\nthe\n"))) == ["house", "the"]


@pytest.mark.parametrize("name", ["x.dic", "x.txt"])
def test_a_plain_list_with_a_slash_is_no_dictionary(write, name):
    entries = ["and/or", "a", "b", "c", "d"]
    assert list(nc.read_lexicon(write(name, "\n".join(entries)))) == entries


def test_an_affix_file_that_is_cut_short_gets_a_warning(words):
    with pytest.warns(nc.InputWarning, match="cut short"):
        assert words("SFX S Y 2\nSFX S 0 s", "cat/S") == {"cat", "cats"}


@pytest.mark.parametrize(
    ("affixes", "message"),
    [
        ("SFX S 0 s .", "x.aff, line 1: expected a header"),
        ("SFX S Y 1\nSFX S 0", "x.aff, line 2: expected SFX"),
        ("FLAG short", "x.aff, line 1: FLAG must be"),
        ("SET ISCII-DEVANAGARI", "x.aff: the encoding"),
        ("AF 1\nAF S", "x.dic, line 2: the flags '2' are not the number"),
        ("SET UTF-8", "x.dic, line 3: this is not in the encoding"),
    ],
)
def test_a_faulty_dictionary_is_refused_at_its_line(words, affixes, message):
    with pytest.raises(nc.InputError, match=message):
        words(affixes, "cat/2\ncafé", "latin-1")


def test_the_expansion_has_a_limit(words, monkeypatch):
    monkeypatch.setattr(limits, "HUNSPELL_FORMS", 3)
    with pytest.raises(nc.InputError, match=r"x.dic, line 3: .* more than 3 forms"):
        words(PLURAL, "cat/S\ndog/S")


def pieces(*choices):
    common = [b"\n", b" ", b"/", b"a", b"A", b"0", b"1", b"\xe9", b"\xc2\xb2", b"\\", b"\t", b"#"]
    return st.lists(st.sampled_from([*common, *choices]), max_size=12).map(b"".join)


@pytest.mark.filterwarnings("ignore::noisychannel.InputWarning")
@settings(max_examples=100)
@given(
    affixes=pieces(
        *(b"\n" + name + b" " for name in b"SET FLAG AF OCONV IGNORE NEEDAFFIX CIRCUMFIX".split()),
        *b"long num UTF-8 utf-16 hex [ ] ^ (".split(),
        b"\nSFX A Y 1\nSFX A 0 ",
        b"\nPFX A Y 1\nPFX A a b/A ",
    ),
    stems=pieces(b"\naa/A", b"\xff\xfe"),
)
def test_any_dictionary_gives_words_or_one_line_that_names_a_file(write, affixes, stems):
    write("x.aff", affixes)
    try:
        outcome = "".join(nc.read_lexicon(write("x.dic", stems))).encode()
    except nc.InputError as error:
        outcome = error
    if isinstance(outcome, nc.InputError):
        assert "x.aff" in str(outcome) or "x.dic" in str(outcome)
        assert "\n" not in str(outcome)
