"""Correcting English prose, beside JamSpell and symspellpy."""

import gzip
import random
import re
import sys
import tempfile
import time
import warnings
from importlib import resources
from pathlib import Path

import careful_text
import numpy as np
import torch
from measure import COMMAND, in_process
from rapidfuzz.distance import Levenshtein
from symspellpy import SymSpell, Verbosity
from tables import print_paragraph, print_table

import noisychannel as nc
from noisychannel.evaluation.word_errors import plain_words, word_outcomes
from noisychannel.readers.demo_data import demo_word_model

WORD_LIST = str(resources.files("symspellpy") / "frequency_dictionary_en_82_765.txt")
SETS = ("web-dev", "learners-dev")
ROUNDS = 5
CAP_GB = 3


def word_errors(clean, text):
    return Levenshtein.distance(plain_words(clean), plain_words(text))


def outcome(pairs, corrected):
    """Word errors, fixed and broken."""
    words = sum(len(plain_words(line)) for line in pairs.clean)
    rate = sum(map(word_errors, pairs.clean, corrected)) / words
    fixed, broken = word_outcomes(pairs.clean, pairs.noisy, corrected, np.ones(len(corrected)))
    return [f"{rate:.2%}", f"{fixed:.0%}", f"{broken:.2%}"]


def ours(channel, source):
    """Like each peer, a function that makes a corrector which has seen no text."""

    def fresh():
        recognizer = nc.Recognizer(channel, source)
        recognizer.correct(["a"])  # Builds the index, as a peer does when it loads.
        return recognizer.correct

    return fresh


def jamspell_peer(text, folder):
    import jamspell

    alphabet = folder / "alphabet.txt"
    alphabet.write_text("abcdefghijklmnopqrstuvwxyz")
    model = str(folder / "jamspell.bin")
    if not jamspell.TSpellCorrector().TrainLangModel(str(text), str(alphabet), model):
        sys.exit("JamSpell could not train. It needs the en_US.utf8 locale.")
    corrector = jamspell.TSpellCorrector()
    corrector.LoadLangModel(model)
    return lambda: lambda lines: [corrector.FixFragment(line) for line in lines]


def symspellpy_peer():
    speller = SymSpell()
    speller.load_dictionary(WORD_LIST, 0, 1)

    def look_up(match):
        return speller.lookup(match[0], Verbosity.TOP, include_unknown=True)[0].term

    lower_case_word = re.compile(r"(?<![\w'’])[a-z]+(?![\w'’])")
    return lambda: lambda lines: [lower_case_word.sub(look_up, line) for line in lines]


def speeds(works):
    """Characters a second for each (corrector, lines). They take turns, and start afresh."""
    best = dict.fromkeys(works, 0.0)
    for _ in range(ROUNDS):
        for name, (fresh, lines) in works.items():
            correct = fresh()
            start = time.process_time()
            correct(lines)
            best[name] = max(best[name], sum(map(len, lines)) / (time.process_time() - start))
    return best


def print_accuracy(correctors, sets):
    rates = speeds(
        {name: (fresh, sets["learners-dev"].noisy) for name, fresh in correctors.items()}
    )
    untouched = [outcome(pairs, pairs.noisy)[0] for pairs in sets.values()]
    rows = [["untouched", untouched[0], "", "", untouched[1], "", "", "", ""]]
    for name, fresh in correctors.items():
        cells = [cell for pairs in sets.values() for cell in outcome(pairs, fresh()(pairs.noisy))]
        speed = [f"{rates[name]:,.0f}", f"{rates[name] / rates['JamSpell']:.2f}"]
        rows.append([name, *cells, *speed])
    columns = [title for name in SETS for title in (name, "fixed", "broken")]
    print_table(["", *columns, "characters/s", "times JamSpell"], rows)


def print_calibration(recognizer, pairs):
    """A change is right if it alone takes a word error out of its line."""
    changes = []
    for (clean, noisy), listed in zip(pairs, recognizer.changes(pairs.noisy), strict=True):
        for start, old, new, confidence in listed:
            changed = noisy[:start] + new + noisy[start + len(old) :]
            changes.append((confidence, word_errors(clean, changed) < word_errors(clean, noisy)))
    rows = []
    for label, low, high in (("0.9 or more", 0.9, 2), ("below 0.9", 0, 0.9)):
        right = [is_right for confidence, is_right in changes if low <= confidence < high]
        rows.append([label, f"{len(right):,}", f"{np.mean(right):.1%}"])
    print_table(["confidence", "changes", "right"], rows)


def print_growth(fresh, lines):
    generator = random.Random(0)
    emoji = [chr(code) for code in range(0x1F600, 0x1F640)]
    texts = {
        "a tenth of web-dev": lines[::10],
        "web-dev": lines,
        "web-dev as one line": [" ".join(lines)],
        "numbers": [
            " ".join(f"{generator.random() * 1e4:,.2f}" for _ in range(10)) for _ in range(1000)
        ],
        "emoji": [
            " ".join("".join(generator.choices(emoji, k=2)) for _ in range(20)) for _ in range(1000)
        ],
    }
    rates = speeds({name: (fresh, text) for name, text in texts.items()})
    rows = [
        [name, f"{sum(map(len, text)):,}", f"{rates[name]:,.0f}"] for name, text in texts.items()
    ]
    print_table(["text", "characters", "characters/s"], rows)


def print_commands(folder, text, sets):
    """It leaves the word model of the text in ``folder``."""
    generator = random.Random(0)
    words = plain_words(text.read_text("utf-8"))
    compounds = {}
    while len(compounds) < 500_000:
        compounds["".join(generator.choices(words, k=2))] = generator.randint(1, 1000)
    large = folder / "large.txt"
    large.write_text("".join(f"{word} {count}\n" for word, count in compounds.items()), "utf-8")
    noisy = folder / "noisy.txt"
    noisy.write_text("\n".join(sets["web-dev"].noisy), "utf-8")

    def train(lexicon, model):
        return [COMMAND, "train-lm", text, "--words", "--lexicon", lexicon, "--out", folder / model]

    def correct(model):
        command = [COMMAND, "correct", folder / "channel", noisy, "--lm", folder / model]
        return ["prlimit", f"--as={CAP_GB * 10**9}", *command]

    commands = {
        "`train-lm --words`, with symspellpy's list": train(WORD_LIST, "words"),
        "`correct` of web-dev with that": correct("words"),
        "`train-lm --words`, with 500,000 made-up words": train(large, "large"),
        "`correct` of web-dev with that model": correct("large"),
    }
    rows = []
    for label, command in commands.items():
        seconds, megabytes = in_process(*command)
        rows.append([label, f"{seconds:.0f}", f"{megabytes:,.0f}"])
    print_table(["command", "seconds", "peak MB"], rows)


def count_right(channel, source, cases, **options):
    recognizer = nc.Recognizer(channel, source, **options)
    return sum(careful_text.corrected(recognizer, text) == right for text, right in cases.items())


def print_care(channel, sources, folder):
    kinds = ("lexicon", "words", "characters")
    cases = careful_text.ENGLISH
    rows = [["English", len(cases), *(count_right(channel, sources[k], cases) for k in kinds)]]
    for language, (words, cases) in careful_text.OTHER_LANGUAGES.items():
        own_channel, own = careful_text.small_models(words)
        rows.append(
            [language, len(cases), *(count_right(own_channel, own[k], cases) for k in kinds)]
        )
    cases = careful_text.ONE_WORD
    rows.append(
        ["one word a line", len(cases), count_right(channel, sources["list"], cases), "", ""]
    )
    (folder / "words.arpa").write_text(careful_text.WORDS_ARPA)
    arpa = nc.read_automaton(folder / "words.arpa")
    rows.append(
        ["an ARPA file", 1, "", count_right(channel, arpa, {"how sre you": "how are you"}), ""]
    )
    print_table(
        ["texts", "cases", "right with a lexicon", "a word model", "a character n-gram"], rows
    )


def main(data):
    warnings.simplefilter("ignore")
    sets = {name: nc.read_pairs(data / "english" / f"{name}.tsv.gz") for name in SETS}
    channel = nc.fit(nc.demo_data().train, "context")
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        channel.save(folder / "channel")
        text = folder / "text.txt"
        text.write_bytes(gzip.decompress((data / "english" / "text.txt.gz").read_bytes()))
        lines = text.read_text("utf-8").splitlines()
        lexicon = nc.read_lexicon(WORD_LIST)
        sources = {
            "words": nc.fit_word_model(lines, lexicon=lexicon),
            "lexicon": nc.fit_word_model(lexicon=lexicon),
            "characters": nc.fit_ngram(lines, 6),
            "list": lexicon,
        }
        correctors = {
            "word trigram": ours(channel, sources["words"]),
            "the demo's word model": ours(channel, demo_word_model()),
            "lexicon": ours(channel, sources["lexicon"]),
            "character 6-gram": ours(channel, sources["characters"]),
            "JamSpell": jamspell_peer(text, folder),
            "symspellpy": symspellpy_peer(),
        }
        print_paragraph("""
            Word errors with the demo's context channel and default settings. The trigram, the
            6-gram and JamSpell learn from `english/text.txt.gz`. The lexicon is symspellpy's list,
            which the trigram has too. symspellpy looks up each lower-case word. Speed is on
            learners-dev, on one thread, with the model loaded and no word seen before.
        """)
        print_accuracy(correctors, sets)
        print_paragraph("""
            The trigram's changes on learners-dev. One is right if it alone removes a word error.
        """)
        print_calibration(nc.Recognizer(channel, sources["words"]), sets["learners-dev"])
        print_paragraph("Its speed on other texts:")
        print_growth(correctors["word trigram"], sets["web-dev"].noisy)
        print_paragraph(f"""
            Whole commands, training on the text's 2.56 million words. `correct` runs with its
            address space capped at {CAP_GB} GB.
        """)
        print_commands(folder, text, sets)
        print_paragraph("""
            The short texts of `tests/careful_text.py`, such as numbers, addresses, capitals and
            broken words. Each is corrected alone. The other languages have small made-up models.
        """)
        print_care(channel, sources, folder)
