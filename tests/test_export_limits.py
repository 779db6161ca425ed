"""Exports of large alphabets, to standard output, and when writing fails."""

import errno
import gc
import io
import sys
import tracemalloc

import pytest
from samples import Q, S

import noisychannel as nc
from noisychannel.channels import lazy_totals
from noisychannel.cli.main import main
from noisychannel.exports import confusions, heat_map, tables
from noisychannel.exports.confusions import ranked_confusions
from noisychannel.exports.insertions import insertion_table


@pytest.fixture
def markov():
    return nc.MarkovChannel.from_probs(0.1, Q, S)


@pytest.fixture
def saved(markov, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    markov.save("channel.safetensors")
    return "channel.safetensors"


def test_what_a_report_shows_of_a_large_context_channel_needs_no_square_table(monkeypatch):
    symbols = [chr(0x4E00 + at) for at in range(1500)]
    channel = nc.ContextChannel(symbols)
    monkeypatch.setattr(lazy_totals, "CELLS_AT_ONCE", 100_000)
    ranked_confusions(nc.ContextChannel("ab"))  # Loading the kernels takes memory too.
    tracemalloc.start()
    try:
        shown = heat_map._shown(channel, counts=False)
        ranked = ranked_confusions(channel)
        insertion_table(channel)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 * len(symbols) ** 2
    assert (shown.values.shape, len(ranked)) == ((150, 151), 1000)


@pytest.mark.parametrize("counts", [False, True])
def test_a_matrix_made_row_by_row_is_the_whole_one(trained, counts, monkeypatch):
    channel = trained["context"]
    whole = channel.confusion_matrix(counts)
    ranked = ranked_confusions(channel, counts)
    monkeypatch.setattr(lazy_totals, "CELLS_AT_ONCE", 1)
    parts = list(channel.lazy_matrix(counts).parts())
    assert tuple(part.clean[0] for part in parts) == whole.clean
    for part, row in zip(parts, whole.values, strict=True):
        assert part.values[0] == pytest.approx(row)
    assert ranked_confusions(channel, counts) == [pytest.approx(row) for row in ranked]


def test_the_exported_g_of_a_context_channel_is_its_nearest_markov_channels(trained):
    channel = trained["context"]
    expected = insertion_table(channel.as_markov())
    assert insertion_table(channel).values == pytest.approx(expected.values)


@pytest.mark.parametrize(
    ("options", "file"),
    [([], "a.csv"), (["--table", "Q"], "q.csv"), (["--format", "json"], "a.json")],
)
def test_a_dash_is_standard_output(saved, options, file, tmp_path, capsysbinary):
    assert main(["export", saved, "--out", file, *options]) == 0
    assert main(["export", saved, "--out", "-", *options]) == 0
    assert capsysbinary.readouterr().out == (tmp_path / file).read_bytes()
    assert not (tmp_path / "-").exists()


def test_binary_goes_to_a_pipe_but_not_to_a_terminal(saved, capsysbinary, monkeypatch):
    command = ["export", saved, "--out", "-", "--format", "npz"]
    assert main(command) == 0
    assert capsysbinary.readouterr().out.startswith(b"PK")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert main(command) == 2
    printed = capsysbinary.readouterr()
    assert (printed.out, b"npz is binary" in printed.err) == (b"", True)


def test_several_files_cannot_go_to_standard_output(saved, capsys):
    assert main(["export", saved, "--out", "-", "--format", "openfst"]) == 2
    assert "three files" in capsys.readouterr().err


class FullDisk(io.RawIOBase):
    def writable(self):
        return True

    def write(self, content):
        raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_full_temporary_folder_is_one_line_that_names_the_workbook(markov, tmp_path, monkeypatch):
    monkeypatch.setattr("openpyxl.worksheet._writer.create_temporary_file", FullDisk)
    with pytest.raises(nc.InputError, match=r"cannot write .*out\.xlsx: .*TMPDIR"):
        nc.export(markov, tmp_path / "out.xlsx")
    gc.collect(1)
    assert not list(tmp_path.iterdir())


def test_an_export_that_runs_out_of_memory_names_its_file(markov, tmp_path, monkeypatch):
    def too_large(*_):
        raise MemoryError

    monkeypatch.setattr(tables.ChannelTables, "rows", too_large)
    with pytest.raises(nc.InputError, match=r"out\.csv: there is not enough memory"):
        nc.export(markov, tmp_path / "out.csv")


@pytest.mark.parametrize("format", ["ocr-stringdist", "weighted-levenshtein"])
@pytest.mark.parametrize("tokens", [["a", "b"], ["a", "sh"]])
def test_tools_that_compare_characters_get_no_channel_of_tokens(format, tokens, tmp_path):
    with pytest.raises(nc.InputError, match=rf"costs: {format} compares characters"):
        nc.export(nc.MarkovChannel(tokens, tokens=True), tmp_path / "costs", format)


def test_only_the_context_model_takes_more_symbols_than_a_square_table_allows(
    monkeypatch, tmp_path
):
    words = [f"w{number}" for number in range(20_100)]
    pairs = [(words[at : at + 50], words[at : at + 50]) for at in range(0, len(words), 50)]
    pairs += [(["w7", "w8"], ["w9", "w8"], 30)]
    with pytest.raises(nc.InputError, match=r"20,100 symbols.*model=context"):
        nc.fit(pairs)
    nc.fit(pairs, "context", max_epochs=1).save(tmp_path / "model")
    channel = nc.load(tmp_path / "model")
    first = nc.table(channel, "confusions")[0]
    assert (first["clean"], first["noisy"]) == ("w7", "w9")
    with pytest.raises(nc.InputError, match=r"whole confusion matrix.*need none"):
        channel.confusion_matrix()
    with pytest.raises(nc.InputError, match="npz up to 20,000 symbols, and the report above"):
        nc.export(channel, tmp_path / "model.xlsx")
    with pytest.raises(nc.InputError, match=r"for recognition, .* 20,100 symbols together"):
        nc.Recognizer(channel, [["w7", "w8"]])


def test_rows_that_are_passed_over_hold_none_of_the_commonest_confusions(trained, monkeypatch):
    whole = ranked_confusions(trained["context"])
    monkeypatch.setattr(lazy_totals, "CELLS_AT_ONCE", 1)
    monkeypatch.setattr(confusions, "RANKED", 5)
    assert ranked_confusions(trained["context"]) == whole[:5]
