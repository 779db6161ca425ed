"""The function that runs each command. Importing this loads torch, which ``--help`` must not."""

from argparse import Namespace
from collections.abc import Callable

from noisychannel.cli import (
    compiling,
    consensus,
    correct,
    demo,
    evaluate,
    export,
    garble,
    measure,
    train,
)

COMMANDS: dict[str, Callable[[Namespace], None]] = {
    "demo": demo.demo,
    "train": train.train,
    "train-lm": train.train_lm,
    "evaluate": evaluate.evaluate,
    "correct": correct.correct,
    "consensus": consensus.consensus,
    "score": measure.score,
    "align": measure.align,
    "garble": garble.garble,
    "export": export.export,
    "compile": compiling.compile_kernels,
}
