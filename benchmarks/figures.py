"""Measures everything, and writes docs/figures.md.

    python benchmarks/figures.py DATA [SECTION ...]

Each section runs in a process of its own. With sections named, the others stay as they are.
"""

import importlib.metadata
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "figures.md"
IMPORTED_FROM = ("benchmarks", "train", "tests")
PEERS = (
    "maxwell",
    "phonetisaurus",
    "symspellpy",
    "jamspell",
    "rapidfuzz",
    "nltk",
    "jiwer",
    "pyabpoa",
)
BENCHMARKS = {
    "accuracy": "Accuracy",
    "memory": "Memory and the neural channel",
    "smoothing": "Smoothing",
    "prose": "Running text",
    "ocr": "OCR",
    "documents": "Documents",
    "error_rates": "Error rates",
    "unpaired": "Without pairs",
    "consensus": "Consensus",
    "e_step": "The E-step",
    "trellis": "The trellis as a loss",
    "search": "Lexicon search",
    "scale": "Time and memory",
    "first_run": "The first run",
    "tokens": "Words as symbols",
    "grammars": "Grammars",
}
EXPERIMENTS = {
    "table_iii": "Oommen and Kashyap's Table III",
    "scenes": "Amengual and Vidal's scenes",
    "digits": "Amengual and Vidal's digits",
    "triangles": "Tsai and Fu's triangles",
}
INTRODUCTION = """# Figures

`make figures DATA=folder` measures everything here and rewrites this page, in about two hours.
Speeds are the best of several turns in one run. On a shared machine they move by up to half between
runs, so trust the ratios. [Data](data.md) says what the folder holds, and credits its sources.

{machine}

"""


def machine():
    described = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    name = next(iter(re.findall(r"model name\s*: (.*)", described)), platform.machine())
    packages = ("torch", "numba", *PEERS)
    versions = ", ".join(f"{package} {importlib.metadata.version(package)}" for package in packages)
    vectors = " with AVX-512" * ("avx512f" in described)
    hardware = f"{os.cpu_count()} cores of {name}{vectors}"
    return f"Measured on {hardware}, with Python {platform.python_version()},\n{versions}."


def measured(name, data):
    call = f"main(pathlib.Path({data!r}))" if name in BENCHMARKS else "main()"
    paths = [*(str(ROOT / folder) for folder in IMPORTED_FROM), os.environ.get("PYTHONPATH")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
    script = f"import pathlib, {name}; {name}.{call}"
    return subprocess.check_output(
        [sys.executable, "-W", "ignore", "-c", script], env=environment, text=True
    )


def main(data, *chosen):
    titles = BENCHMARKS | EXPERIMENTS
    for name in chosen or titles:
        text = measured(name, data)
        print(text, flush=True)
        sections = dict(
            re.findall(
                r"(?ms)^## (.*?)\n\n(.*?)(?=^## |\Z)", PAGE.read_text() if PAGE.exists() else ""
            )
        )
        sections[titles[name]] = text
        body = "".join(
            f"## {title}\n\n{sections[title].rstrip()}\n\n"
            for title in titles.values()
            if title in sections
        )
        PAGE.write_text(INTRODUCTION.format(machine=machine()) + body[:-1])


if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= {*BENCHMARKS, *EXPERIMENTS}:
        sys.exit(f"{__doc__}\nSections: {', '.join([*BENCHMARKS, *EXPERIMENTS])}")
    main(*sys.argv[1:])
