"""Time and peak memory of whole commands, on large inputs and small."""

import random
import sys
import tempfile
import time
from pathlib import Path

import torch
from measure import COMMAND, MODELS, in_process
from tables import print_paragraph, print_table

import noisychannel as nc
from noisychannel.kernels import w_trellis


def write_pairs(path, channel, clean_batches):
    with path.open("w") as file:
        for seed, clean in enumerate(clean_batches):
            file.writelines(
                f"{u}\t{y}\n" for u, y in zip(clean, channel.sample(clean, seed), strict=True)
            )
    return path


def chinese_pairs(path, generator):
    """50,000 lines of 20 from 5,000 symbols with Zipf's frequencies, and 5% errors."""
    symbols = [chr(0x4E00 + at) for at in range(5000)]
    flat = symbols + generator.choices(symbols, [1 / (at + 10) for at in range(5000)], k=995_000)

    def garbled(symbol):
        slips = [chr(ord(symbol) ^ 1), "", symbol * 2]
        return symbol if generator.random() > 0.05 else generator.choice(slips)

    lines = ("".join(flat[at : at + 20]) for at in range(0, len(flat), 20))
    path.write_text("".join(f"{line}\t{''.join(map(garbled, line))}\n" for line in lines), "utf-8")
    return path


def kernel_share(path):
    """Of ``fit`` from a file to a channel, on one thread, with the libraries already imported."""
    spent, run = [], w_trellis.run

    def timed(*arguments):
        start = time.perf_counter()
        run(*arguments)
        spent.append(time.perf_counter() - start)

    w_trellis.run = timed
    torch.set_num_threads(1)
    start = time.perf_counter()
    epochs = len(nc.fit(path).history)
    share = sum(spent) / (time.perf_counter() - start)
    print_paragraph(f"""
        In a whole run of {epochs} epochs on the million pairs, from the file to the channel on one
        thread, {share:.0%} of the time is in the kernel.
    """)


def main(data):
    generator, rows = random.Random(0), []
    train, _, lexicon = nc.demo_data()
    channel, words = nc.fit(train), list(lexicon)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def measure(label, *command, rounds=1):
            seconds, megabytes = min(in_process(*command) for _ in range(rounds))
            rows.append([label, f"{seconds:.1f}", f"{megabytes:,.0f}"])

        def measure_training(label, path, *overrides):
            measure(
                f"`train`, {label}",
                COMMAND,
                "train",
                path,
                "--out",
                folder / "model",
                "trainer.max_epochs=5",
                "method.tolerance=0",
                *overrides,
            )

        channel.save(folder / "small")
        few = write_pairs(folder / "few.tsv", channel, [words[:20]])
        (folder / "words.txt").write_text("\n".join(words[:100]))
        measure("`import torch`", sys.executable, "-c", "import torch", rounds=5)
        measure("`--help`", COMMAND, "--help", rounds=3)
        measure("`score`, 20 pairs", COMMAND, "score", folder / "small", few, rounds=5)
        measure(
            "`correct`, 100 words",
            COMMAND,
            "correct",
            folder / "small",
            folder / "words.txt",
            "--lexicon",
            folder / "words.txt",
            rounds=5,
        )
        measure("`demo`", COMMAND, "demo", "--out", folder / "demo", rounds=2)
        for millions in (1, 10):
            batches = (generator.choices(words, k=250_000) for _ in range(4 * millions))
            measure_training(
                f"{millions} million word pairs, M*",
                write_pairs(folder / f"{millions}.tsv", channel, batches),
            )
        for label, path in (
            ("5,000 symbols", chinese_pairs(folder / "wide.tsv", generator)),
            ("80 OCR pages", data / "ocr-german" / "pages.jsonl"),
        ):
            for model, shown in MODELS.items():
                measure_training(f"{label}, {shown}", path, f"model={model}")
        print_paragraph("""
            Whole commands with compiled code cached, on both cores. Training runs five epochs. The
            word pairs are sampled from the demo's channel, and the 5,000 symbols are 50,000 made-up
            lines of 20. The pages have up to 7,418 characters.
        """)
        print_table(["command", "seconds", "peak MB"], rows)
        kernel_share(folder / "1.tsv")
