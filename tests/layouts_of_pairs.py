"""The same strings in each form that has one side to a file."""

import random
import textwrap

from samples import WORDS


def noisy_sentences(count, seed=0):
    """Pairs of lines that lose or gain a letter here and there."""
    generator = random.Random(seed)
    pairs = []
    for _ in range(count):
        clean = " ".join(generator.choices(WORDS, k=generator.randint(5, 9)))
        copies = generator.choices([1, 0, 2], [96, 2, 2], k=len(clean))
        noisy = "".join(c if c == " " else c * n for c, n in zip(clean, copies, strict=True))
        pairs.append((clean, noisy))
    return pairs


def noisy_reads(count, seed=0):
    generator = random.Random(seed)
    strands = ["".join(generator.choices("ACGT", k=70)) for _ in range(count)]
    return [(strand, strand[:20] + "A" + strand[23:]) for strand in strands]


def named(strings):
    return [(f"spk{at % 3}-{at:04}", string) for at, string in enumerate(strings)]


def plain(entries):
    return "".join(f"{string}\n" for _, string in entries)


def kaldi(entries):
    return "".join(f"{key} {string}\n" for key, string in entries)


def trn(entries):
    return "".join(f"{string} ({key})\n" for key, string in entries)


def wrap(string, width):
    return "\n".join(textwrap.wrap(string, width, break_on_hyphens=False))


def fasta(entries, width=30):
    return "".join(f">{key} a description\n{wrap(string, width)}\n" for key, string in entries)


def fastq(entries, width=1000):
    """Lines of qualities start with the marks of a header and of a separator."""
    records = []
    for key, string in entries:
        qualities = ("@+I" * len(string))[: len(string)]
        records.append(f"@{key} run=1\n{wrap(string, width)}\n+\n{wrap(qualities, width)}\n")
    return "".join(records)


def alto(entries):
    lines = "".join(
        "<TextLine>"
        + "<SP/>".join(f'<String CONTENT="{word}"/>' for word in string.split(" "))
        + "</TextLine>"
        for _, string in entries
    )
    return (
        '<?xml version="1.0"?>\n<alto xmlns="http://www.loc.gov/standards/alto/ns-v4#"><Layout>'
        f"<Page><PrintSpace><TextBlock>{lines}</TextBlock></PrintSpace></Page></Layout></alto>"
    )


def hocr(entries):
    lines = "".join(f"<span class='ocr_line'>{string}</span>\n" for _, string in entries)
    return f"<html><body><div class='ocr_page'>{lines}</div></body></html>"
