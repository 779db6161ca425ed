"""Each command shows its progress on a terminal, and nowhere else."""

import io
import sys

import pytest
from samples import WORDS, as_tsv, typo_pairs

from noisychannel import progress
from noisychannel.cli.main import main


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def shown(trained, write, tmp_path, monkeypatch):
    """What a command line writes to standard error, if all its work counts as slow."""
    monkeypatch.chdir(tmp_path)
    write("pairs.tsv", as_tsv(typo_pairs(30)))
    write("words.txt", "\n".join(WORDS))
    trained["mstar"].save("model")
    monkeypatch.setattr(progress, "_SILENT_SECONDS", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_DRAWINGS", 0)

    def shown(line, stream):
        monkeypatch.setattr(sys, "stderr", stream)
        assert main(line.split()) == 0
        return stream.getvalue()

    return shown


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("train pairs.tsv --out new trainer.max_epochs=2", "epoch 2:"),
        ("train-lm words.txt --out lm", f"learning from {len(WORDS)} lines: 00:0"),
        ("evaluate model pairs.tsv --lexicon words.txt", "recognising: 100%"),
        ("correct model words.txt --lexicon words.txt", f"correcting: {len(WORDS)} lines"),
        ("score model pairs.tsv", "scoring: 30 pairs"),
        ("align model pairs.tsv", "aligning: 30 pairs"),
        ("garble model words.txt", "garbling: 100%"),
        ("export model --out out.csv", "writing out.csv: 00:0"),
    ],
)
def test_a_terminal_sees_progress_and_is_left_clean(line, expected, shown):
    written = shown(line, Terminal())
    assert expected in written
    assert "\r" not in written.rpartition(progress.ERASE_LINE)[2]
    assert "\r" not in shown(line, io.StringIO())


def test_training_can_be_asked_for_no_bar(shown):
    line = "train pairs.tsv --out new trainer.max_epochs=1 trainer.enable_progress_bar=false"
    assert "epoch 1:" not in shown(line, Terminal())


def test_a_message_does_not_land_inside_the_bar(shown):
    written = shown("train pairs.tsv --out new trainer.max_epochs=1", Terminal())
    assert f"{progress.ERASE_LINE}pairs.tsv: 30 pairs" in written
