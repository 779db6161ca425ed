"""After ``compile``, ordinary commands need no other kernel."""

import subprocess
import sys

from samples import WORDS, as_tsv, typo_pairs

# In a process of its own, since other tests have used every kernel.
SCRIPT = """
import shlex, sys
from noisychannel.cli.main import main

def kernels_in_use():
    modules = [one for name, one in sys.modules.items() if name.startswith("noisychannel.kernels.")]
    cached = [
        value for module in modules for value in vars(module).values()
        if getattr(getattr(value, "stats", None), "cache_path", None)
    ]
    return {(kernel.__name__, str(types)) for kernel in cached for types in kernel.signatures}

assert main(["compile"]) == 0
compiled = kernels_in_use()
assert len(compiled) > 20
for command in sys.argv[1:]:
    assert main(shlex.split(command)) == 0, command
    assert kernels_in_use() == compiled, (command, kernels_in_use() - compiled)
"""
COMMANDS = [
    "train pairs.tsv --out m model=context model.memory=true trainer.max_epochs=2 --lexicon words",
    "train pairs.tsv --out m trainer.max_epochs=2 --test 0.2 --report report.html",
    "train-lm words --out characters",
    "train-lm words --words --out lm",
    "correct m text --lm characters",
    "correct m text --lm lm --changes",
    "correct m words --lexicon words --top 3",
    "garble m text --error-rate 0.5",
    "align m pairs.tsv",
    "consensus m groups.tsv",
    "train text --unpaired --lm lm --out unpaired trainer.max_epochs=1",
]


def test_commands_need_no_kernel_that_compile_leaves_out(write, tmp_path):
    pairs = typo_pairs(300)
    line = " ".join(noisy for _, noisy in pairs[:20])
    write("pairs.tsv", as_tsv(pairs))
    write("words", "\n".join(WORDS))
    write("text", f"{line} ✓\n")
    write("groups.tsv", f"group\tnoisy\n1\t{line}\n1\t{line[1:]}\n1\t{line[:-1]}\n")
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT, *COMMANDS], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr[-2000:]
