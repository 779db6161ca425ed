"""Learning from noisy strings alone."""

import random

import pandas as pd
import pytest
import torch
from samples import WORDS, as_tsv, random_strings, typo_pairs

import noisychannel as nc
from noisychannel.groups import NoisyItem
from noisychannel.readers.noisy import read_noisy
from noisychannel.recognition.running.reviser import Revision
from noisychannel.training import inference

LETTERS = sorted(set("".join(WORDS)))
SLIPS = {"a": {"e": 0.25}, "n": {"m": 0.15}, "t": {"": 0.1}}


def known_channel(letters, slips):
    fates = {u: {u: 1 - sum(slips.get(u, {}).values()), **slips.get(u, {})} for u in letters}
    return nc.MarkovChannel.from_probs(0.005, dict.fromkeys(letters, 1 / len(letters)), fates)


TYPIST = known_channel([*LETTERS, " "], SLIPS)


def words(count, seed=0):
    return random.Random(seed).choices(WORDS, k=count)


def lines(count, seed=0):
    some = words(8 * count, seed)
    return [" ".join(some[at : at + 8]) for at in range(0, len(some), 8)]


def assert_has_the_slips(channel, slips, within):
    matrix = channel.confusion_matrix()
    for clean in ("a", "n", "t", "e", "o"):
        true = {clean: 1 - sum(slips.get(clean, {}).values()), **slips.get(clean, {})}
        assert {noisy: matrix[clean, noisy] for noisy in true} == pytest.approx(true, abs=within)


def test_from_samples_and_a_lexicon_s_is_close_to_the_true_one(model):
    channel = nc.fit(TYPIST.sample(words(2500), seed=0), model, source=WORDS, unpaired=True)
    assert_has_the_slips(channel, SLIPS, within=0.04)
    assert len(channel.history) < 10
    assert [(row["clean"], row["noisy"]) for row in nc.table(channel)[:3]] == [
        ("a", "e"),
        ("n", "m"),
        ("t", ""),
    ]


SOURCES = {
    "n-gram": lambda: nc.fit_ngram(lines(400, seed=1), 5),
    "word model": lambda: nc.fit_word_model(lines(400, seed=1)),
}


@pytest.mark.parametrize("source", SOURCES)
def test_from_running_text(source):
    noisy = TYPIST.sample(lines(200), seed=0)
    channel = nc.fit(noisy, "markov", source=SOURCES[source](), unpaired=True, max_epochs=4)
    assert_has_the_slips(channel, SLIPS, within=0.05)


def test_from_clean_text_it_learns_to_change_almost_nothing():
    source = SOURCES["n-gram"]()
    channel = nc.fit(lines(100), "context", source=source, unpaired=True, max_epochs=3)
    assert channel.training_survey.characters.rate < 0.001
    assert channel.log_prob(["mountain"], ["mountain"]).exp() > 0.97


def test_a_strings_weight_is_shared_among_its_candidates():
    recognizer = nc.Recognizer(known_channel("ae", {"a": {"e": 0.2}}), ["a", "e"])
    pairs = inference.FromCandidates(recognizer).pairs([NoisyItem(["e"], 6.0)])
    assert {clean: weight for clean, _, weight in pairs} == pytest.approx({"a": 1, "e": 5})


def test_from_a_grammar():
    grammar = nc.Grammar("S -> 'day' [0.5] | 'boar' [0.5]")
    noisy = [("day", 30), ("dey", 10), ("boar", 30), ("boer", 10)]
    frame = pd.DataFrame(noisy, columns=["noisy", "count"])
    channel = nc.fit(frame, "markov", source=grammar, unpaired=True, max_epochs=2)
    assert channel.confusion_matrix()["a", "e"] == pytest.approx(0.25, abs=0.03)


def test_from_groups_with_no_source_and_a_stray_in_each():
    reader = known_channel("anteo", {"a": {"e": 0.1}, "t": {"": 0.08}})
    clean = random_strings("anteo", [50] * 61)
    groups = {
        at: reader.sample([one] * 7 + [clean[at + 1]], at) for at, one in enumerate(clean[:-1])
    }
    channel = nc.fit(groups, "markov", unpaired=True)
    assert_has_the_slips(channel, {"a": {"e": 0.1}, "t": {"": 0.08}}, within=0.02)


def test_lone_copies_do_not_lower_the_rates():
    slips = {"a": {"e": 0.1}, "t": {"": 0.08}}
    reader = known_channel("anteo", slips)
    clean = random_strings("anteo", [50] * 460)
    groups = {at: reader.sample([one] * (7 if at < 60 else 1), at) for at, one in enumerate(clean)}
    assert_has_the_slips(nc.fit(groups, "markov", unpaired=True), slips, within=0.02)


def test_groups_that_the_lexicon_lacks_teach_nothing():
    groups = {at: [word] * 2 for at, word in enumerate(["river", "water", "zzz", "quiz"] * 10)}
    channel = nc.fit(groups, "markov", source=["river", "water"], unpaired=True, max_epochs=2)
    assert channel.training_survey.characters.rate == 0


def test_a_model_adapts_to_another_typist_however_much_it_has_seen():
    old = nc.fit([(*pair, 1000) for pair in typo_pairs(300)], "markov", max_epochs=2)
    noisy = known_channel(LETTERS, {"o": {"u": 0.3}}).sample(words(200) * 40, seed=0)
    new = nc.fit(noisy, init=old, source=WORDS, unpaired=True, max_epochs=2)
    assert old.confusion_matrix()["o", "u"] < 0.01
    assert new.confusion_matrix()["o", "u"] == pytest.approx(0.15, abs=0.04)


def test_the_prior_weight_is_the_one_that_the_words_were_drawn_with():
    counts = {word: 1.1**rank for rank, word in enumerate(WORDS)}
    clean = random.Random(0).choices(WORDS, [count**0.5 for count in counts.values()], k=2000)
    noisy = TYPIST.sample(clean, seed=0)
    options = {"source": counts, "unpaired": True, "max_epochs": 2}
    assert nc.fit(noisy, "markov", **options).prior_weight == 0.5
    assert (
        nc.fit(noisy[:50], "markov", source_options={"prior_weight": 0.9}, **options).prior_weight
        == 0.9
    )


def test_each_half_is_guessed_without_its_own_counts(monkeypatch):
    seen = []
    guess = inference.FromCandidates.pairs

    def pairs(self, items):
        counts = self._recognizer.channel.training_counts
        seen.append(None if counts is None else set(counts.edits.block.tolist()))
        return guess(self, items)

    monkeypatch.setattr(inference.FromCandidates, "pairs", pairs)
    nc.fit(words(50), "context", source=WORDS, unpaired=True, max_epochs=2)
    assert seen[:20] == [None] * 10 + [{1, 3, 5, 7, 9}, {0, 2, 4, 6, 8}] * 5


def test_each_revision_has_its_share_of_the_versions_of_a_long_line():
    line = "teh cat " * 60
    revisions = [
        Revision(0, 3, "the", 0.5),
        Revision(0, 3, "ten", 0.25),
        Revision(400, 403, "the", 1.0),
    ]
    pieces = list(inference._pieces(line, revisions))
    versions = [inference._versions(*piece) for piece in pieces]
    assert "".join(piece for piece, _ in pieces) == line
    assert {text[:3]: count for text, count in versions[0].items()} == {
        "the": 4,
        "ten": 2,
        "teh": 2,
    }
    assert "".join(min(some, key=len) for some in versions).index("the", 3) == 400


def test_a_checkpoint_and_two_processes_give_the_same_model(tmp_path):
    noisy = TYPIST.sample(words(200), seed=0)
    counts = {word: 1 + len(word) for word in WORDS}

    def fit(epochs, source=counts, **options):
        overrides = ["method.tolerance=0"]
        return nc.fit(
            noisy,
            "context",
            source=source,
            unpaired=True,
            max_epochs=epochs,
            overrides=overrides,
            **options,
        )

    whole = fit(3)
    fit(2, checkpoint=tmp_path / "run")
    with pytest.raises(nc.InputError, match="not a checkpoint of these"):
        fit(3, WORDS, checkpoint=tmp_path / "run")
    resumed = fit(3, checkpoint=tmp_path / "run", trainer={"devices": 2})
    pairs = list(zip(*typo_pairs(30), strict=True))
    assert torch.allclose(resumed.log_prob(*pairs), whole.log_prob(*pairs), atol=1e-7)
    assert resumed.prior_weight == whole.prior_weight


def test_the_command_reads_only_the_noisy_column_and_its_report_says_inferred(run, write, tmp_path):
    table = write(
        "pairs.txt", as_tsv(("???", noisy) for noisy in TYPIST.sample(words(200), seed=0))
    )
    model, report = tmp_path / "model", tmp_path / "report.html"
    lexicon = write("words.txt", "\n".join(WORDS))
    status, _, err = run("train", table, "--unpaired", "--lexicon", lexicon, "--out", model)
    assert (status, "200 noisy strings" in err) == (0, True)
    assert "?" not in nc.load(model).clean_symbols
    assert run("export", model, "--out", report)[0] == 0
    assert "confusions were\ninferred" in report.read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "content", "texts", "counts"),
    [
        (
            "scan.txt",
            "Well, wrong, he said.\n\nteh\tend\n",
            ["Well, wrong, he said.", "teh\tend"],
            [1, 1],
        ),
        ("typos.csv", "Typo,Count\nteh,3\nadn,1\n", ["teh", "adn"], [3, 1]),
        ("typos.tsv", "noisy\nteh\n", ["teh"], [1]),
        ("reads.fa", ">a\nAC\nGT\n>b\nTT\n", ["ACGT", "TT"], [1, 1]),
        ("text", "utt1 teh cat\nutt2 a dgo\n", ["teh cat", "a dgo"], [1, 1]),
    ],
)
def test_noisy_strings_come_in_any_form(name, content, texts, counts, write):
    assert read_noisy(write(name, content)) == (texts, counts, None)


@pytest.mark.parametrize(
    ("noisy", "options", "message"),
    [
        (["teh"], {"source": None}, "needs a source"),
        ({"a": ["teh"], "b": ["adn"]}, {"source": None}, "several copies"),
        ({"a": ["ab" * 20, "cd" * 20]}, {"source": None}, "two copies that are alike"),
        ([], {}, "no noisy strings"),
        (["0123456789"], {}, "no noisy string is near"),
        ([("the", "teh")], {}, "these are pairs"),
        (pd.DataFrame({"a": ["x"], "b": ["y"]}), {}, "Rename it to noisy"),
        (["teh"], {"model": "neural"}, "is for model=mstar"),
        (["teh"], {"method": "gradient"}, "trains by EM"),
        (["teh"], {"smoothing": "none"}, "needs smoothing"),
        (["teh"], {"validation": 0.1}, "no clean strings to validate"),
    ],
)
def test_what_cannot_work_is_refused(noisy, options, message):
    with pytest.raises(nc.InputError, match=message):
        nc.fit(noisy, **{"source": WORDS, "unpaired": True} | options)
