import json
import os
from pathlib import Path

import pytest
import safetensors
import safetensors.torch
import torch
from samples import G, Q, S, typo_pairs

import noisychannel as nc
from noisychannel import model_file

# Files of each released format. They are never rewritten: every later version must open them.
STORED = Path(__file__).parent / "stored"
EXPECTED = {
    name: expected
    for listed in sorted(STORED.glob("expected*.json"))
    for name, expected in json.loads(listed.read_text("utf-8")).items()
}


@pytest.mark.parametrize("name", EXPECTED)
def test_stored_files_open_and_score_as_they_did(name, tmp_path):
    model, expected = nc.load(STORED / name), EXPECTED[name]
    assert model.log_prob(*expected["arguments"]).tolist() == pytest.approx(
        expected["log_prob"], rel=1e-10
    )
    if "counts" in expected:
        assert model.confusion_matrix(counts=True).values.sum() == pytest.approx(expected["counts"])
        assert len(model.history) == model.settings["trainer"]["max_epochs"]
        assert (
            nc.fit([("cab", "cb")], init=model, max_epochs=1)
            .confusion_matrix(counts=True)
            .values.sum()
            > expected["counts"]
        )


def test_a_channel_comes_back_whole(channel, tmp_path):
    channel.save(tmp_path / "model")
    loaded, pairs = (
        nc.load(tmp_path / "model"),
        list(zip(*typo_pairs(50, seed=1), ("é", "ü"), strict=True)),
    )
    assert torch.equal(loaded.log_prob(*pairs), channel.log_prob(*pairs))
    for name in ("settings", "history", "interpolation_weights", "excerpts", "tokenizer"):
        assert getattr(loaded, name) == getattr(channel, name)
    assert (
        loaded.confusion_matrix(counts=True).to_dict()
        == channel.confusion_matrix(counts=True).to_dict()
    )


def rewritten(path, **changes):
    with safetensors.safe_open(path, "pt") as file:
        metadata = file.metadata()
    safetensors.torch.save_file(safetensors.torch.load(path.read_bytes()), path, metadata | changes)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-20]), "damaged or incomplete"),
        (lambda path: path.write_bytes(path.read_bytes()[:-1] + b"\x7f"), "wrong checksum"),
        (lambda path: path.write_bytes(b""), "not a noisychannel model"),
        (lambda path: torch.save({"S": 1}, path), "not a noisychannel model"),
        (
            lambda path: safetensors.torch.save_file({"S": torch.ones(1)}, path),
            "not a noisychannel model",
        ),
        (lambda path: rewritten(path, version="2"), "format version 2.*Upgrade"),
        (lambda path: rewritten(path, kind="other"), "unknown kind"),
        (lambda path: path.unlink(), "cannot read"),
    ],
)
def test_a_damaged_foreign_or_newer_file_gets_one_line(tmp_path, damage, message):
    nc.MStarChannel.from_probs(G, Q, S).save(path := tmp_path / "model")
    damage(path)
    with pytest.raises(nc.InputError, match=message):
        nc.load(path)


@pytest.mark.parametrize("name", [name for name in EXPECTED if "given" not in name])
def test_every_tensor_is_validated(name, tmp_path):
    with model_file.reading(STORED / name) as record:
        pass
    for key, values in record.tensors.items():
        invalid = torch.full_like(values, torch.nan if values.is_floating_point() else -9)
        for bad in (invalid, values[None], None):
            tensors = {k: v for k, v in (record.tensors | {key: bad}).items() if v is not None}
            model_file.write(tmp_path / "model", record._replace(tensors=tensors))
            with pytest.raises(nc.InputError, match="damaged"):
                nc.load(tmp_path / "model")


def test_a_full_disk_leaves_the_old_file_whole(tmp_path, trained, monkeypatch):
    trained["markov"].save(path := tmp_path / "model")
    before = path.read_bytes()

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(nc.InputError, match="No space left"):
        trained["mstar"].save(path)
    assert (path.read_bytes(), os.listdir(tmp_path)) == (before, ["model"])


def test_saving_through_a_link_keeps_the_link_and_the_mode(tmp_path, trained):
    (target := tmp_path / "target").touch(0o600)
    (tmp_path / "link").symlink_to(target)
    trained["markov"].save(tmp_path / "link")
    assert (nc.load(target).kind, target.stat().st_mode & 0o777) == ("markov", 0o600)
