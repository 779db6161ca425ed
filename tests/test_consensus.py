"""One string from several noisy copies."""

import itertools
import math
import random

import numpy as np
import pandas as pd
import polars as pl
import pytest
from oracles import log, markov_prob
from rapidfuzz.distance import Levenshtein
from samples import WORDS, G, Q, S, random_strings, strings

import noisychannel as nc
from noisychannel.kernels.guides import Guide, find_guide
from noisychannel.recognition.consensus import in_lexicon
from noisychannel.recognition.consensus.drafts import Drafter, SymbolHabits, changed

BASES = dict.fromkeys("ACGT", 0.25)
MISREAD = {u: {y: 0.92 if u == y else 0.015 for y in BASES} | {"": 0.035} for u in BASES}
READER = nc.MarkovChannel.from_probs(0.03, BASES, MISREAD)
SMALL = nc.MarkovChannel.from_probs(0.1, Q, S)


def copies_of(channel, clean, count, seed=0):
    return [channel.sample([one] * count, seed + at) for at, one in enumerate(clean)]


def cleans(table):
    return [row["clean"] for row in table]


def products(channel, candidates, copies):
    """ln of the product of Pr[Y|U], by the channel's own ``log_prob``."""
    clean = [one for one in candidates for _ in copies]
    scores = channel.log_prob(clean, copies * len(candidates)).detach()
    return scores.view(len(candidates), -1).sum(1).numpy()


def small_channels():
    pairs = [(u, y) for u in strings("ab", 4) for y in SMALL.sample([u] * 8, seed=len(u))]
    memory = ["model=context", "model.memory=true"]
    return {
        "markov": lambda: SMALL,
        "mstar": lambda: nc.MStarChannel.from_probs(G, Q, S),
        "memory": lambda: nc.fit(pairs, overrides=memory, max_epochs=2),
    }


@pytest.mark.parametrize("length", [None, 4])
@pytest.mark.parametrize("model", small_channels())
def test_on_small_cases_it_equals_exhaustive_search(model, length):
    channel = small_channels()[model]()
    generator = random.Random(1)
    clean = random_strings("ab", [length or generator.randint(1, 4) for _ in range(100)])
    groups = [some[: 2 + at % 3] for at, some in enumerate(copies_of(channel, clean, 4))]
    candidates = [one for one in strings("ab", 8) if length in (None, len(one))]
    agreed = 0
    for copies, found in zip(
        groups, cleans(nc.consensus(channel, groups, length=length)), strict=True
    ):
        best = products(channel, candidates, copies).max()
        agreed += products(channel, [found], copies)[0] >= best - 1e-9
    assert agreed >= 99


def test_the_confidence_is_the_posterior_among_strings_of_the_length():
    copies = ["abab", "abb", "aabb"]
    likelihoods = {
        one: math.prod(markov_prob(0.1, Q, S, one, copy) for copy in copies)
        for one in strings("ab", 4)
        if len(one) == 4
    }
    (row,) = nc.consensus(SMALL, [copies], length=4)
    posterior = max(likelihoods.values()) / sum(likelihoods.values())
    assert row["clean"] == max(likelihoods, key=likelihoods.get)
    assert row["confidence"] == pytest.approx(posterior, abs=0.01)


def test_a_guide_is_an_alignment_at_the_least_cost():
    generator = random.Random(0)
    sizes = [(generator.randint(0, 90), generator.randint(0, 90)) for _ in range(200)]
    for seed, lengths in enumerate([(0, 0), (0, 3), (3, 0), *sizes]):
        draft, copy = random_strings("abc", lengths, seed)
        guide = Guide(*np.zeros((2, len(draft) + 1), np.int64))
        find_guide(*(np.array(list(map(ord, one)), np.int32) for one in (draft, copy)), guide)
        steps = [
            copy[start:end] for start, end in zip(guide.leaves, guide.enters[1:], strict=False)
        ]
        cost = (guide.leaves - guide.enters).sum() + sum(map(str.__ne__, draft, steps))
        assert (guide.enters[0], guide.leaves[-1]) == (0, len(copy))
        assert max(map(len, steps), default=0) <= 1
        assert cost == Levenshtein.distance(draft, copy)


def errors_of_the_gains(clean, copies):
    """The kernel's gain for each rival, less that by the tensor trellis."""
    drafter = Drafter(SymbolHabits(READER), [copies])
    draft = drafter.draft(0, clean, None, 9.0, stays=True)
    copies, floors = drafter.groups[0]
    versions = [clean, *(changed(clean, [rival]) for rival in draft.rivals)]
    repeated = [one for one in versions for _ in copies]
    scores = READER.log_prob(repeated, copies * len(versions), backend="torch")
    before, *after = np.maximum(scores.detach().view(-1, len(copies)).numpy(), floors).sum(1)
    assert len(set(versions)) == len(versions) > 20
    assert max(rival.end - rival.start for rival in draft.rivals) >= 3
    return np.array([rival.gain for rival in draft.rivals]) - (np.array(after) - before)


def test_the_kernels_gains_are_exact_where_it_has_no_band():
    errors = errors_of_the_gains("ACGGTCATTG", ["ACGTCATTGA", "ACGGTTG", "TACGGTCAGTG"])
    assert np.abs(errors).max() < 1e-9


def test_the_band_seldom_loses_a_part_of_a_gain():
    (clean,) = random_strings("ACGT", [60])
    copies = READER.sample([clean] * 3, seed=0)
    copies[1] = copies[1][:20] + copies[1][26:]
    errors = errors_of_the_gains(clean, copies)
    assert np.mean(np.abs(errors) < 0.05) > 0.95
    assert np.abs(errors).max() < 0.5


@pytest.fixture(scope="module")
def strands():
    clean = random_strings("ACGT", [80] * 60)
    return clean, copies_of(READER, clean, 6)


@pytest.mark.parametrize("length", [None, 80])
def test_long_strings_score_as_well_as_the_truth_and_any_copy(strands, length):
    clean, groups = strands
    table = nc.consensus(READER, groups, length=length)
    as_good = 0
    for truth, copies, found in zip(clean, groups, cleans(table), strict=True):
        own, true, *of_copies = products(READER, [found, truth, *copies], copies)
        assert own >= max(of_copies) or length
        assert length in (None, len(found))
        as_good += own >= true - 1e-9
    right = np.mean([found == truth for found, truth in zip(cleans(table), clean, strict=True)])
    assert as_good >= 59
    assert np.mean([row["confidence"] for row in table]) == pytest.approx(right, abs=0.1)


@pytest.mark.parametrize("others", [5, 9])
def test_a_copy_wins_where_the_climb_stops_short_of_it(others):
    copies = [*READER.sample(["A" * 60] * others, seed=0), "A" * 60]
    own, *of_copies = products(READER, [*cleans(nc.consensus(READER, [copies])), *copies], copies)
    assert own >= max(of_copies) - 1e-9


def test_a_stray_copy_changes_nothing(strands):
    _, groups = strands
    spoiled = [[others[0], *copies[:3]] for copies, others in itertools.pairwise(groups)]
    plain = [copies[1:] for copies in spoiled]
    for copies, one, other in zip(
        plain, *(cleans(nc.consensus(READER, g)) for g in (spoiled, plain)), strict=True
    ):
        with_stray, without = products(READER, [one, other], copies)
        assert with_stray >= without - 1.5


def test_a_short_stray_does_not_outvote_two_good_copies():
    train, _, _ = nc.demo_data()
    channel = nc.fit(train[::20], "markov", max_epochs=2)
    words = ["quick", "backup", "window", "paper", "yellow", "table", "garden"]
    cases = list(itertools.permutations(words, 2))
    found = cleans(nc.consensus(channel, [[word, word, stray] for word, stray in cases]))
    assert found == [word for word, _ in cases]


def test_two_unrelated_copies_give_one_of_them_without_confidence(strands):
    _, (first, second, *_) = strands
    (row,) = nc.consensus(READER, [[first[0], second[0]]])
    assert row["clean"] in (first[0], second[0])
    assert row["confidence"] <= 0.5


def test_the_channel_itself_decides_and_not_its_markov_channel():
    generator = random.Random(0)
    clean = random_strings("ACGT", [40] * 300)
    # After a C, a T is usually lost. Elsewhere it never is, and is sometimes added.
    noisy = [
        one.replace("CT", "C") if generator.random() < 0.7 else one.replace("GA", "GTA")
        for one in clean
    ]
    channel = nc.fit(zip(clean, noisy, strict=True), "context", max_epochs=3)
    start, end = "AAGCAAGGCCAAGGCAAC", "AAGGCCAAGGCAAGGC"
    copies = [start + end] * 4 + [f"{start}T{end}"]
    assert cleans(nc.consensus(channel, [copies])) == [f"{start}T{end}"]
    assert cleans(nc.consensus(channel.as_markov(), [copies])) == [start + end]


@pytest.mark.parametrize("is_indexed", [False, True])
def test_against_a_lexicon_it_is_exact(is_indexed, monkeypatch):
    monkeypatch.setattr(in_lexicon, "_SCANNED_WHOLE", 0 if is_indexed else 1000)
    generator = random.Random(0)
    counts = {word: generator.choice([1, 10, 1000]) for word in strings("ab", 6)[1:]}
    groups = copies_of(SMALL, generator.sample(sorted(counts), 12), 3)
    for copies, row in zip(groups, nc.consensus(SMALL, groups, counts, 0.8), strict=True):
        scores = {
            word: 0.8 * math.log(count) + sum(log(markov_prob(0.1, Q, S, word, y)) for y in copies)
            for word, count in counts.items()
        }
        best = max(scores.values())
        posterior = 1 / sum(math.exp(score - best) for score in scores.values())
        assert scores[row["clean"]] == pytest.approx(best)
        assert row["confidence"] == pytest.approx(posterior, abs=0.1 if is_indexed else 1e-3)


def test_every_kind_of_source_breaks_a_tie(trained):
    sentence = "the young children follow the river"
    ties = [sentence.replace("river", "riwer"), sentence]
    text = [sentence, " ".join(WORDS)] * 5
    rules = f"S -> '{sentence}' [0.5] | 'water' [0.5]"
    sources = [
        [sentence, "water"],
        nc.fit_ngram(text, 4),
        nc.fit_word_model(text),
        nc.Grammar(rules),
    ]
    for source in [*sources, nc.fit_k_testable(text, 4)]:
        assert (
            cleans(nc.consensus(trained["context"], [ties, ties[::-1]], source)) == [sentence] * 2
        )


def test_tokens_and_a_channel_of_ones_own(trained_own):
    channel = nc.fit(
        [("the cat sat", "the cap sat"), ("a cat", "a cat")], tokens=True, max_epochs=2
    )
    copies = ["the cat sat down", "the cat down", "a cat sat down"]
    as_lists = [copy.split() for copy in copies]
    assert cleans(nc.consensus(channel, [copies, as_lists])) == [copies[0], as_lists[0]]
    for own in trained_own.values():
        assert cleans(nc.consensus(own, [["mountin", "muontain", "mountain", "mountainn"]])) == [
            "mountain"
        ]


def test_the_clean_alphabet_may_be_another():
    fates = {"a": {"x": 0.9, "y": 0.05, "": 0.05}, "b": {"y": 0.9, "x": 0.05, "": 0.05}}
    channel = nc.MarkovChannel.from_probs(0.02, {"x": 0.5, "y": 0.5}, fates)
    clean = ["abba", "abbabaababbaaabababbab"]
    assert cleans(nc.consensus(channel, copies_of(channel, clean, 9))) == clean


def test_empty_groups_lone_copies_and_empty_copies():
    read = "ACGTTGCAGTCAGCTAGCTAGCTTACG"
    groups = {"none": [], "one": [read], "blank": ["", ""], "some": ["", read, ""]}
    table = nc.consensus(READER, groups)
    assert [tuple(row.values())[:2] for row in table] == list(
        zip(groups, [None, read, "", read], strict=True)
    )
    assert cleans(nc.consensus(READER, [["AC"], ["AC"]], length=5000)) == [None, None]
    assert cleans(nc.consensus(READER, [["AC"]], ["ACG"], length=2)) == [None]
    assert nc.consensus(READER, []) == []


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_groups_come_as_a_frame_in_order_of_first_appearance(frame):
    columns = {"other": [0] * 4, "Noisy": ["ACGT", "TTGA", "ACGT", "TTGA"], "group": [7, 2, 7, 2]}
    table = nc.consensus(READER, frame(columns))
    assert [(row["group"], row["clean"]) for row in table] == [(7, "ACGT"), (2, "TTGA")]
    with pytest.raises(nc.InputError, match="no column of groups"):
        nc.consensus(READER, frame({"noisy": ["A"], "other": [1]}))


def test_a_list_of_strings_is_not_taken_for_groups():
    with pytest.raises(nc.InputError, match="must be a list of copies"):
        nc.consensus(READER, ["ACGT", "ACGT"])


TWO_GROUPS = {"b": ["ACGT", ""], "a": ["TTGA"]}


@pytest.mark.parametrize(
    ("name", "content", "columns"),
    [
        ("g.tsv", "group\tclean\tnoisy\nb\tx\tACGT\na\tx\tTTGA\nb\tx\t\n", None),
        ("g.csv", '\ufeffRead;Cluster ID\r\n"ACGT";b\r\nTTGA;a\r\n;b\r\n;\r\n', None),
        ("g.txt", "group,noisy\nb,ACGT\na,TTGA\nb,\n", None),
        ("g.txt", "ACGT\tb\nTTGA\ta\n\tb\n", "noisy,group"),
        ("g.csv", "Id,Seq\nb,ACGT\na,TTGA\nb,\n", "group=Id,noisy=Seq"),
        ("g.csv", "group,noisy,count\nb,ACGT,\na,TTGA,n/a\nb,,2\n", None),
    ],
)
def test_tables_of_groups(name, content, columns, write):
    assert list(nc.read_groups(write(name, content), columns=columns).items()) == list(
        TWO_GROUPS.items()
    )


def test_a_copy_that_is_also_a_columns_name_is_no_header(write):
    path = write("g.tsv", "a\traed\na\tread\nb\tteh\n")
    assert nc.read_groups(path, columns="group,noisy") == {"a": ["raed", "read"], "b": ["teh"]}
    with pytest.raises(nc.InputError, match="no header names a noisy column"):
        nc.read_groups(path)
    assert nc.read_groups(write("t.tsv", "Run 7\ncluster\tread\na\tAC\n")) == {"a": ["AC"]}


def test_json_and_spreadsheets_of_groups(tmp_path):
    frame = pd.DataFrame({"group": ["b", "a", "b"], "noisy": ["ACGT", "TTGA", ""]})
    frame.to_json(tmp_path / "g.json", orient="records")
    frame.to_json(tmp_path / "g.jsonl", orient="records", lines=True)
    frame.to_excel(tmp_path / "g.xlsx", index=False)
    assert [nc.read_groups(path) for path in tmp_path.iterdir()] == [TWO_GROUPS] * 3


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("g.tsv", "a\tACGT\nb\tTTGA\n", "line 1: no header names a noisy column"),
        ("g.tsv", "clean\tnoisy\na\tb\n", "has no groups"),
        ("g.txt", "ACGT\nACGT\n", "has no groups"),
        ("g.tsv", "group\tnoisy\na\tAC\n\tAC\n", "line 3: the group has no name"),
        ("g.csv", "group,noisy\na,one, two\n", "line 2: expected 2 columns, found 3"),
        ("g.jsonl", '{"group": 1, "noisy": null}', "line 1: 'noisy' must be a string"),
    ],
)
def test_a_table_in_doubt_is_refused(name, content, message, write):
    with pytest.raises(nc.InputError, match=message):
        nc.read_groups(write(name, content))


@pytest.mark.parametrize("length", [-1, 2.5, math.nan, math.inf, "4"])
def test_a_length_must_be_a_whole_number(length):
    with pytest.raises(nc.InputError, match="the length must be a whole number"):
        nc.consensus(READER, [["AC", "AC"]], length=length)


def test_groups_must_be_a_collection():
    with pytest.raises(nc.InputError, match="the groups must be a list"):
        nc.consensus(READER, None)


def test_columns_that_are_chosen_by_name_are_checked_too(write):
    path = write("g.jsonl", '{"Id": 1, "Seq": ["A", "C"]}')
    with pytest.raises(nc.InputError, match="'Seq' must be a string"):
        nc.read_groups(path, columns="group=Id,noisy=Seq")
    with pytest.raises(nc.InputError, match="a name for every role or none"):
        nc.read_groups(path, columns="group,noisy=Seq")


def test_the_command_reads_a_fasta_file_for_each_group(run, write, tmp_path):
    READER.save(model := tmp_path / "model")
    write("reads/s10.fasta", ">1\nACGTTG\nCA\n>2\nACGTGCA\n>3\nACCTTGCA\n")
    write("reads/s9.fq", "@1\nTTGACCAT\n+\nIIIIIIII\n")
    status, out, _ = run("consensus", model, tmp_path / "reads", "--length", 8)
    rows = [line.split("\t")[:2] for line in out.splitlines()]
    assert (status, out.splitlines()[0]) == (0, "group\tclean\tconfidence")
    assert rows[1:] == [["s9", "TTGACCAT"], ["s10", "ACGTTGCA"]]

    write("reads/s1.fa", "")
    status, out, err = run("consensus", model, tmp_path / "reads")
    assert (status, out.splitlines()[1], len(out.splitlines())) == (2, "s1\t\t0", 4)
    assert "'s1' is left empty, as it has no copies" in err
