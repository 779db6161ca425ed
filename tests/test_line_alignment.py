"""Two versions of a document become the pairs that they were made from."""

import random
import textwrap

import pytest

from noisychannel.readers import line_trellis
from noisychannel.readers.line_alignment import align_lines

LATIN = "eeettaaoinshrdlucmfwypgb"
CHINESE = "".join(map(chr, range(0x4E00, 0x4F00)))


def prose(count, seed=0):
    rng = random.Random(seed)

    def word():
        return "".join(rng.choices(LATIN, k=rng.randint(2, 8)))

    return [" ".join(word() for _ in range(7)) for _ in range(count)]


def unspaced(alphabet, count, seed=0):
    rng = random.Random(seed)
    return ["".join(rng.choices(alphabet, k=40)) for _ in range(count)]


def garbled(lines, rate, alphabet=LATIN):
    """With substitutions, deletions and insertions. Spaces are kept."""
    rng = random.Random(1)

    def fate(letter):
        if letter == " " or rng.random() > rate:
            return letter
        other = rng.choice(alphabet)
        return rng.choice([other, other, "", letter + other])

    return [" ".join("".join(map(fate, line)).split()) for line in lines]


def pairs(clean, noisy):
    aligned = align_lines(clean, noisy)
    return list(zip(aligned.clean, aligned.noisy, strict=True))


def size(lines):
    return sum(map(len, lines))


CLEAN = prose(60)
NOISY = garbled(CLEAN, 0.05)
TRUE = list(zip(CLEAN, NOISY, strict=True))


@pytest.mark.parametrize("rate", [0, 0.1, 0.3])
def test_lines_that_correspond_are_the_pairs(rate):
    noisy = garbled(CLEAN, rate)
    assert align_lines(CLEAN, noisy) == (CLEAN, noisy, list(range(60)), 0, 0)


def test_where_all_lines_correspond_even_ruined_ones_are_kept_whole():
    noisy = [*NOISY[:9], NOISY[9][:12], *NOISY[10:30], "#" * 40, f"  {NOISY[31]} ", *NOISY[32:]]
    assert pairs(CLEAN, noisy) == list(zip(CLEAN, noisy, strict=True))


@pytest.mark.parametrize("rate", [0.05, 0.3])
def test_lines_that_one_side_lacks_are_counted_and_in_no_pair(rate):
    noisy = garbled(CLEAN, rate)
    aligned = align_lines(CLEAN[:20] + CLEAN[21:-1], noisy[1:40] + noisy[42:])
    kept = [at for at in range(60) if at not in (0, 20, 40, 41, 59)]
    assert aligned.clean == [CLEAN[at] for at in kept]
    assert aligned.noisy == [noisy[at] for at in kept]
    assert aligned.unpaired_clean == size([CLEAN[0], *CLEAN[40:42]])
    assert aligned.unpaired_noisy == size([noisy[20], noisy[59]])


def test_whole_pages_may_be_missing_added_or_replaced():
    clean = prose(30, 1) + CLEAN[:30] + prose(30, 2) + CLEAN[30:]
    noisy = NOISY[:30] + prose(30, 3) + NOISY[30:] + prose(30, 4)
    assert pairs(clean, noisy) == TRUE


def test_a_replaced_page_is_unpaired_although_the_line_counts_agree():
    assert pairs(CLEAN, NOISY[:20] + prose(10, 1) + NOISY[30:]) == TRUE[:20] + TRUE[30:]


def test_blank_lines_are_ignored_but_keep_their_numbers():
    aligned = align_lines(["", CLEAN[0], " \t", CLEAN[1]], [NOISY[0], NOISY[1], "", " "])
    assert aligned == (CLEAN[:2], NOISY[:2], [1, 3], 0, 0)


@pytest.mark.parametrize("width", [1, 25, 70, 10_000])
def test_a_line_break_stands_for_a_space(width):
    noisy = textwrap.wrap(" ".join(NOISY), width, break_long_words=False)
    assert align_lines(CLEAN, noisy) == (CLEAN, NOISY, list(range(60)), 0, 0)


@pytest.mark.parametrize("alphabet", [CHINESE, "ACGT"], ids=["Chinese", "DNA"])
def test_a_line_break_stands_for_nothing_in_text_without_spaces(alphabet):
    clean = unspaced(alphabet, 50)
    assert align_lines(clean, textwrap.wrap("".join(clean), 33))[:2] == (clean, clean)


def test_errors_around_one_break_among_many_do_not_move_it():
    clean = unspaced(CHINESE, 200)
    noisy = [*clean[:9], clean[9] + clean[10][:2], clean[10][2:], *clean[11:]]
    assert align_lines(clean, noisy).noisy == noisy
    assert align_lines(clean[:20], noisy[:20]).noisy == clean[:20]


def test_a_moved_break_is_no_error():
    first, rest = NOISY[11].split(" ", 1)
    assert pairs(CLEAN, [*NOISY[:10], f"{NOISY[10]} {first}", rest, *NOISY[12:]]) == TRUE


def test_a_hyphen_that_only_marks_a_break_is_no_error():
    whole = ["a well-known remarkable story"]
    broken = ["a well-", "known remark-", "able story"]
    assert pairs(whole, broken) == [(whole[0], whole[0])]
    assert pairs(broken, whole) == [
        (part, part) for part in ("a well-", "known remark", "able story")
    ]


def test_a_page_number_inside_a_paragraph_is_no_insertion():
    paragraphs = [" ".join(CLEAN[:4]), " ".join(CLEAN[4:8])]
    aligned = align_lines(paragraphs, [*NOISY[:2], "17", *NOISY[2:8]])
    assert aligned.noisy == [" ".join(NOISY[:2]), " ".join(NOISY[2:4]), " ".join(NOISY[4:8])]
    assert aligned[2:] == ([0, 0, 1], 0, 2)


def test_a_line_missing_from_rewrapped_text_is_no_deletion():
    noisy = textwrap.wrap(" ".join(CLEAN), 55)
    aligned = align_lines(CLEAN, noisy[:20] + noisy[21:])
    assert aligned.clean == aligned.noisy
    assert aligned.unpaired_clean == pytest.approx(len(noisy[20]), abs=2)


def test_a_huge_line_is_cut_between_words():
    clean = " ".join(CLEAN)
    aligned = align_lines([clean], NOISY)
    assert (" ".join(aligned.clean), " ".join(aligned.noisy)) == (clean, " ".join(NOISY))
    assert max(map(len, aligned.clean)) < 250
    assert set(aligned.lines) == {0}


def test_a_few_lines_are_found_in_a_long_document():
    assert pairs(CLEAN, NOISY[30:33]) == TRUE[30:33]


def test_columns_in_another_order_are_paired():
    assert pairs(CLEAN, NOISY[15:30] + NOISY[:15] + NOISY[45:] + NOISY[30:45]) == TRUE


def test_the_rows_of_a_table_are_not_taken_for_each_other():
    rows = [f"item {number * 37:05} in stock, sold by the kilogram" for number in range(80)]
    kept = rows[:10] + rows[11:40] + rows[55:]
    assert pairs(rows, kept) == [(row, row) for row in kept]


def test_text_that_repeats_throughout_is_paired():
    noisy = NOISY[:20] * 6
    del noisy[50]
    aligned = align_lines(CLEAN[:20] * 6, noisy)
    assert aligned.noisy == noisy
    assert aligned.lines == [*range(50), *range(51, 120)]


def test_case_and_the_form_of_accents_do_not_hide_the_text():
    clean = [line.replace("e", "é") for line in CLEAN]
    noisy = [line.upper().replace("E", "E\u0301") for line in CLEAN]
    assert pairs(clean, [" ".join(noisy)]) == list(zip(clean, noisy, strict=True))


@pytest.mark.parametrize(
    ("clean", "noisy"),
    [
        (CLEAN, prose(60, 1)),
        (unspaced("ACGT", 40), unspaced("ACGT", 40, 1)),
        (" ".join(CLEAN).split(), " ".join(prose(60, 1)).split()),
        (["hello"], ["xyzzy"]),
        (CLEAN, []),
        ([""], [" "]),
    ],
    ids=["prose", "DNA", "words", "tiny", "empty", "blank"],
)
def test_unrelated_documents_give_no_pairs(clean, noisy):
    assert align_lines(clean, noisy) == ([], [], [], size(clean), size(map(str.strip, noisy)))


def test_tiny_documents_are_paired():
    assert pairs(["the"], ["teh"]) == [("the", "teh")]
    assert pairs(["the cat", "sat"], ["the", "cat sat"]) == [("the cat", "the cat"), ("sat", "sat")]


@pytest.mark.parametrize("kind", ["related", "unrelated", "one letter"])
def test_the_trellis_grows_no_faster_than_the_text(kind, monkeypatch):
    best_choices = line_trellis._best_choices
    cells = []

    def counted(*arguments):
        choices = best_choices(*arguments)
        cells.append(choices[0].size)
        return choices

    monkeypatch.setattr(line_trellis, "_best_choices", counted)
    clean = ["a" * 40] * 500 if kind == "one letter" else prose(500)
    align_lines(clean, prose(500, 1) if kind == "unrelated" else clean[:200] + clean[300:])
    assert sum(cells) < 150 * size(clean)


def test_any_lines_give_pairs_that_use_no_character_twice():
    rng = random.Random(0)
    pieces = [*"ab \n\n\tßﬁ\u0301´末\ud800\0\u2028", "the cat ", "sat on ", "the mat"]
    for _ in range(40):
        clean = rng.choices(pieces, k=rng.randrange(25))
        noisy = [rng.choice(pieces) if rng.random() < 0.2 else piece for piece in clean]
        versions = ["".join(version).split("\n") for version in (clean, noisy)]
        aligned = align_lines(*versions)
        for line, text, partner in zip(aligned.lines, aligned.clean, aligned.noisy, strict=True):
            assert text in versions[0][line]
            assert text.strip()
            assert partner.strip()
            assert "\n" not in partner
        assert size(aligned.clean) + aligned.unpaired_clean <= size(versions[0])
        assert len("".join("".join(aligned.noisy).split())) <= len("".join("".join(noisy).split()))
