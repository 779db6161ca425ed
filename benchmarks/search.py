"""Exact lexicon search beside the spell checkers' shortcuts."""

import functools
import random
import string
import sys
import tempfile

import torch
from measure import MODELS, best_seconds, in_process, thread_gains
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein
from symspellpy import SymSpell, Verbosity
from tables import print_paragraph, print_table

import noisychannel as nc

BUILD = """
import random, resource, sys, time, noisychannel as nc
channel, stems = nc.load(sys.argv[1]), list(nc.demo_data().lexicon)
nc.Recognizer(channel, stems[:99]).recognize(["warm"])
generator, counts = random.Random(0), {}
while len(counts) < 1_000_000:
    counts[generator.choice(stems)[:6] + generator.choice(stems)[-4:]] = generator.randrange(1, 999)
before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
nc.Recognizer(channel, nc.Lexicon(counts)).recognize(["recieve"])
added = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1000
open(sys.argv[2], "w").write(f"{time.perf_counter() - start:.1f} s, {added:,.0f} MB")
"""


def million_words(channel):
    with tempfile.NamedTemporaryFile() as model, tempfile.NamedTemporaryFile() as result:
        channel.save(model.name)
        in_process(sys.executable, "-c", BUILD, model.name, result.name)
        return result.read().decode()


@torch.no_grad()
def scan_ratios(recognizer, words, sample):
    """Checks the search against a full scan, and returns their ratio of times on gibberish."""
    log_priors, generator = torch.from_numpy(recognizer.source.probs()).log(), random.Random(0)

    def scan(query):
        return float((recognizer.channel.log_prob(words, [query] * len(words)) + log_priors).max())

    gibberish = [
        "".join(generator.choices(string.ascii_lowercase, k=length)) for length in (4, 8, 16, 32)
    ]
    for query, (best,) in zip(
        sample + gibberish, recognizer.recognize(sample + gibberish), strict=True
    ):
        assert abs(best.log_prob - scan(query)) < 1e-9, query
    times = (
        best_seconds(
            {
                "search": functools.partial(recognizer.recognize, [q]),
                "scan": functools.partial(scan, q),
            },
            2,
        )
        for q in gibberish
    )
    return max(seconds["search"] / seconds["scan"] for seconds in times)


def ordinary_calls(recognizers, symspell, queries):
    """What an editor or a service asks for, each beside symspellpy's nearest equivalent."""

    def calls_of(recognizer):
        return {
            "one word a call": lambda: [recognizer.recognize([query]) for query in queries],
            "top-5": lambda: recognizer.recognize(queries, 5),
            "top-1 with its posterior": lambda: [
                best.posterior for (best,) in recognizer.recognize(queries)
            ],
        }

    peers = {"one word a call": "TOP", "top-5": "ALL", "top-1 with its posterior": "ALL"}
    works = {
        (label, call): work
        for label, recognizer in recognizers.items()
        for call, work in calls_of(recognizer).items()
    }
    for mode in ("TOP", "ALL"):
        works[mode] = lambda mode=mode: [symspell.lookup(q, Verbosity[mode]) for q in queries]
    rates = {name: len(queries) / seconds for name, seconds in best_seconds(works, 6).items()}
    print_paragraph("""
        Queries a second for a fifth of those misspellings, and in brackets as a multiple of
        symspellpy's. Its `ALL` lists every word within two edits.
    """)
    rows = [
        [
            call,
            *(
                f"{rates[label, call]:,.0f} ({rates[label, call] / rates[mode]:.2f})"
                for label in recognizers
            ),
            f"`{mode}` {rates[mode]:,.0f}",
        ]
        for call, mode in peers.items()
    ]
    print_table(["call", *recognizers, "symspellpy"], rows)


def one_pair(recognizers, pairs):
    works = {
        label: lambda channel=recognizer.channel: [
            channel.log_prob([clean], [noisy]) for clean, noisy in pairs
        ]
        for label, recognizer in recognizers.items()
    }
    with torch.no_grad():
        seconds = best_seconds(works, 10)
    times = [f"{1e6 * spent / len(pairs):,.0f} with {label}" for label, spent in seconds.items()]
    print_paragraph(
        f"Microseconds for `log_prob` of one pair, without gradients: {', '.join(times)}."
    )


def main(_):
    train, test, lexicon = nc.demo_data()
    truth, queries = map(list, zip(*test, strict=True))
    recognizers = {
        label: nc.Recognizer(nc.fit(train, name), lexicon) for name, label in MODELS.items()
    }
    remembering = nc.fit(train, "context", overrides=["model.memory=true"])
    recognizers["context with memory"] = nc.Recognizer(remembering, lexicon)
    symspell, words = SymSpell(2), sorted(lexicon, key=lexicon.get, reverse=True)
    for word, count in lexicon.items():
        symspell.create_dictionary_entry(word, count)
    matcher = process.Matcher(words, Levenshtein.distance)

    def recognized(recognizer):
        return [found[0].clean for found in recognizer.recognize(queries)]

    works = {
        label: functools.partial(recognized, recognizer)
        for label, recognizer in recognizers.items()
    }
    gains = thread_gains(works, 12)
    torch.set_num_threads(1)
    works["symspellpy, distance 2"] = lambda: [
        next((found.term for found in symspell.lookup(q, Verbosity.TOP)), "") for q in queries
    ]
    works["RapidFuzz `Matcher`"] = lambda: [
        words[at] for at in matcher.topk(queries, k=1).indices[:, 0]
    ]
    seconds, rows = best_seconds(works, 4), []
    for name, work in works.items():
        correct = sum(map(str.__eq__, work(), truth)) / len(truth)
        rows.append(
            [
                name,
                f"{correct:.1%}",
                f"{len(queries) / seconds[name]:,.0f}",
                *(f"{seconds[peer] / seconds[name]:.1f}" for peer in list(works)[-2:]),
                gains.get(name, ""),
            ]
        )
    print_paragraph("""
        Top-1 for the demo's 5,114 test misspellings among 82,769 words, per CPU second.
    """)
    print_table(
        [
            "search",
            "top-1",
            "queries/s",
            "times symspellpy",
            "times RapidFuzz",
            "gain from 2 threads",
        ],
        rows,
    )
    compared = {label: recognizers[label] for label in ("M*", "context")}
    ordinary_calls(compared, symspell, queries[::5])
    one_pair(compared, test[::5])
    print_paragraph("""
        Results are checked against a full scan. The build is of a million made-up words, with the
        memory that it adds to the process. Gibberish is the worst of 4, 8, 16 and 32 random
        letters.
    """)
    rows = [
        [label, million_words(r.channel), f"{scan_ratios(r, list(lexicon), queries[::200]):.2f}"]
        for label, r in recognizers.items()
    ]
    print_table(["model", "building", "gibberish, as a share of a full scan's time"], rows)
