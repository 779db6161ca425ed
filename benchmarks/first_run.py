"""A small ``train`` and then ``correct`` from an empty cache, beside release 1."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tables import print_paragraph, print_table

import noisychannel as nc

RELEASE_1 = "e27a893"
ROUNDS = 3
COMMANDS = (
    ["train", "pairs.tsv", "--out", "model"],
    ["correct", "model", "noisy.txt", "--lexicon", "words.txt"],
)


def unpacked_release(folder):
    """The folder from which it is imported."""
    archive = subprocess.check_output(
        ["git", "archive", RELEASE_1, "src", "conf"], cwd=Path(__file__).parents[1]
    )
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    (folder / "conf").rename(folder / "src" / "noisychannel_conf")
    return folder / "src"


def seconds_of(words, folder, variables):
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "noisychannel", *words],
        cwd=folder,
        env=os.environ | variables,
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - start


def main(_):
    pairs = nc.demo_data().train[::50]
    clean, noisy = zip(*pairs, strict=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "pairs.tsv").write_text("".join(f"{u}\t{y}\n" for u, y in pairs))
        (folder / "words.txt").write_text("\n".join(clean))
        (folder / "noisy.txt").write_text("\n".join(noisy[:100]))
        versions = {"release 1": {"PYTHONPATH": str(unpacked_release(folder))}, "this release": {}}
        turns = {(version, cache): [] for version in versions for cache in ("empty", "full")}
        for turn in range(ROUNDS):
            for (version, _), times in turns.items():
                variables = versions[version] | {"NUMBA_CACHE_DIR": f"{folder}/{version} {turn}"}
                times.append([seconds_of(words, folder, variables) for words in COMMANDS])
    best = {key: min(times, key=sum) for key, times in turns.items()}
    print_paragraph(f"""
        Seconds for `train` on {len(pairs)} pairs, and then `correct` of 100 words, on both cores.
    """)
    rows = [
        [
            version,
            cache,
            *(f"{seconds:.1f}" for seconds in times),
            f"{sum(times) / sum(best['release 1', cache]):.2f}",
        ]
        for (version, cache), times in best.items()
    ]
    print_table(["version", "cache", "`train`", "`correct`", "both, times release 1"], rows)
