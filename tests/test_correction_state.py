"""What correcting a text keeps, and what it leaves as it was."""

import gc

import numpy as np
import pytest

import noisychannel as nc
from noisychannel.channels import lazy_totals
from noisychannel.recognition.care import Care
from noisychannel.recognition.running import reviser
from noisychannel.recognition.running.word_choices import WordProposer

PAIRS = [("the cat", "teh cat"), ("a hat.", "a hat,"), ("that!", "that!"), ("he-he", "hehe")] * 5
LINES = ["teh cat sat on the zat", "the hat sat on teh zat", "teh cat"]


@pytest.fixture(scope="module")
def channel():
    return nc.fit(PAIRS, "context", max_epochs=2)


@pytest.fixture(scope="module")
def recognizer(channel):
    return nc.Recognizer(channel, nc.fit_word_model(["the cat sat on the hat"] * 20))


@pytest.fixture
def refusing(monkeypatch):
    """Texts are taken a line or so at a time, and a part with the word "refused" is."""
    units = WordProposer.units

    def refusing_units(self, passage):
        if "refused" in passage.text:
            raise nc.InputError("refused.")
        return units(self, passage)

    monkeypatch.setattr(reviser, "_PART_CHARACTERS", 30)
    monkeypatch.setattr(WordProposer, "units", refusing_units)


def test_lines_that_were_refused_with_another_count_only_once(recognizer, refusing):
    corrector = recognizer.corrector()
    with pytest.raises(nc.InputError):
        corrector.changes([*LINES, "```", "refused"])
    expected = recognizer.changes(LINES)
    assert any(expected)
    assert corrector.changes(LINES) == expected


@pytest.mark.parametrize("is_enabled", [True, False])
def test_the_garbage_collector_is_left_as_it_was(recognizer, refusing, is_enabled):
    try:
        if not is_enabled:
            gc.disable()
        recognizer.correct(LINES)
        assert gc.isenabled() == is_enabled
        with pytest.raises(nc.InputError):
            recognizer.correct(["refused"])
        assert gc.isenabled() == is_enabled
    finally:
        gc.enable()


def test_care_finds_the_learned_errors_without_a_square_table(channel, monkeypatch):
    asked = []
    totals = channel.lazy_totals()

    def fates_of(rows):
        asked.append(len(rows))
        return totals.fates_of(rows)

    monkeypatch.setattr(lazy_totals, "CELLS_AT_ONCE", 1)
    monkeypatch.setattr(channel, "lazy_totals", lambda: totals._replace(fates_of=fates_of))
    care = Care(channel)
    assert np.max(asked) == 1
    assert {symbol for symbol in care.removable if not symbol.isalpha()} == {","}
    assert {symbol for symbol in care.addable if not symbol.isalpha()} == {".", "-"}
