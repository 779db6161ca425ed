"""``correct`` and ``garble`` change only the strings of a file, or refuse it."""

import pytest
from layouts_of_pairs import alto, fasta, fastq, hocr, kaldi, named, noisy_reads, trn
from samples import WORDS

import noisychannel as nc

STRANDS = [strand for strand, _ in noisy_reads(5)]
READS = [read for _, read in noisy_reads(5)]


@pytest.fixture(autouse=True)
def files(write, tmp_path, monkeypatch, trained):
    monkeypatch.chdir(tmp_path)
    trained["markov"].save("typos")
    write("words.txt", "\n".join(WORDS))
    write("strands.txt", "\n".join(STRANDS))
    fates = {base: {base: 0.85, "": 0.1, "N": 0.05} for base in "ACGT"}
    nc.MarkovChannel.from_probs(0.05, dict.fromkeys("ACGT", 0.25), fates).save("dna")


@pytest.mark.parametrize("as_file", [kaldi, trn])
def test_correct_keeps_utterance_ids(write, run, as_file):
    write("in", as_file(named(["watre", "gardn", "house"])) + "\n")
    expected = as_file(named(["water", "garden", "house"])) + "\n"
    assert run("correct", "typos", "in", "--lexicon", "words.txt") == (0, expected, "")


def test_correct_keeps_fasta_headers_and_width(write, run):
    write("in", fasta(named(READS)).replace("\n", "\r\n"))
    expected = fasta(named(STRANDS)).replace("\n", "\r\n")
    assert run("correct", "dna", "in", "--lexicon", "strands.txt") == (0, expected, "")


def test_a_corrected_read_keeps_the_qualities_of_its_bases(write, run):
    write("in", "@r1 x\nACTTNG\n+r1\n123456\n")
    write("strand.txt", "ACGTTAG")
    out = run("correct", "dna", "in", "--lexicon", "strand.txt")[1]
    assert out == "@r1 x\nACGTTAG\n+r1\n1223456\n"


@pytest.mark.parametrize("as_file", [kaldi, trn, fasta, fastq, lambda reads: fastq(reads, 25)])
def test_garble_changes_the_strings_as_it_does_plain_lines(write, run, as_file):
    write("clean", as_file(named(STRANDS)))
    write("noisy", run("garble", "dna", "clean", "--seed", 1)[1])
    expected = run("garble", "dna", "strands.txt", "--seed", 1)[1].splitlines()
    assert expected != STRANDS
    assert list(nc.read_pairs("clean", "noisy")) == list(zip(STRANDS, expected, strict=True))


@pytest.mark.parametrize(("as_file", "name"), [(alto, "ALTO"), (hocr, "hOCR")])
@pytest.mark.parametrize("words", [["correct", "--lexicon", "words.txt"], ["garble"]])
def test_markup_is_refused_by_name(write, run, as_file, name, words):
    command, *options = words
    status, out, err = run(command, "typos", write("page", as_file(named(["watre"]))), *options)
    assert (status, out, f"it is {name}" in err) == (2, "", True)


def test_a_fragment_of_html_is_refused_unless_it_is_called_text(write, run):
    page = write("page.html", "<p class='note'>the <b>house</b></p>")
    assert "it is HTML" in run("garble", "typos", page)[2]
    assert run("garble", "typos", page, "--form", "lines")[0] == 0


@pytest.mark.parametrize("as_file", [kaldi, fasta, alto])
def test_a_language_model_learns_no_ids_or_markup(write, run, as_file):
    assert run("train-lm", write("in", as_file(named(STRANDS))), "--out", "lm")[0] == 0
    assert set(nc.load("lm").symbols) == set("ACGT")


@pytest.mark.parametrize(
    "text", ["> watre\n> gardn\n", "@watre\n", "(watre)\n", "1. watre\n2. gardn\n3. house\n"]
)
def test_ordinary_text_is_not_taken_for_another_form(write, run, text):
    arguments = ("garble", "typos", write("in", text), "--seed", 0)
    assert run(*arguments) == run(*arguments, "--form", "lines")


def test_the_lines_after_one_that_is_too_long_are_answered(write, run):
    long = "a" * 50_001
    write("in", f"watre\n{long}\ngardn\n")
    status, out, err = run("correct", "typos", "in", "--lexicon", "words.txt")
    assert (status, out) == (2, f"water\n{long}\ngarden\n")
    assert "in, line 2: a string has 50,001 symbols" in err
