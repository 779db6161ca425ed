"""Tensors and versioned metadata, to disk and back. ``docs/formats.md`` describes the format."""

import contextlib
import json
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import safetensors
import safetensors.torch
import torch
from torch import Tensor

from noisychannel.atomic import PathLike, replacing
from noisychannel.errors import InputError

FORMAT = "noisychannel"
VERSION = 1

# A safetensors file begins with its header's length, in eight little-endian bytes, and the header
# is a JSON object. No header is long enough to need the upper four bytes, and no text has them.
_LOW_LENGTH_BYTES = 4
_AFTER_LOW_LENGTH = b"\0\0\0\0{"

# What a model's constructor raises when a record lacks a part, or has one of the wrong type.
_SIGNS_OF_DAMAGE = (safetensors.SafetensorError, ValueError, LookupError, TypeError, RecursionError)


class Record(NamedTuple):
    """A model as plain values. Its methods raise ValueError, which ``reading`` reports."""

    kind: str
    fields: dict[str, Any]  # Whatever JSON can hold.
    tensors: dict[str, Tensor]

    def add_part(self, name: str, part: "Record") -> None:
        """Hold another record inside this one."""
        self.fields[name] = part.fields
        self.tensors.update({f"{name}.{key}": values for key, values in part.tensors.items()})

    def part(self, name: str) -> "Record":
        prefix = f"{name}."
        tensors = {
            key.removeprefix(prefix): values
            for key, values in self.tensors.items()
            if key.startswith(prefix)
        }
        return Record(name, dict(self.fields[name]), tensors)

    def floats(self, name: str, *shape: int | None) -> Tensor:
        """A tensor without NaN or +inf. None in the shape allows any size."""
        values = self._shaped(name, shape)
        check(values.is_floating_point(), f"{name} is not numbers")
        check(bool((values < torch.inf).all()), f"{name} is not numbers")
        return values

    def logits(self, name: str, *shape: int | None) -> Tensor:
        """Like ``floats``, where each row along the last axis allows some outcome."""
        values = self.floats(name, *shape)
        allows_an_outcome = (values > -torch.inf).any(dim=-1)
        check(bool(allows_an_outcome.all()), f"{name} has a row with no probability")
        return values

    def integers(self, name: str, low: int, high: int, *shape: int | None) -> Tensor:
        """An int32 tensor with values in ``range(low, high)``."""
        values = self._shaped(name, shape)
        check(values.dtype == torch.int32, f"{name} is out of range")
        inside = (values >= low) & (values < high)
        check(bool(inside.all()), f"{name} is out of range")
        return values

    def _shaped(self, name: str, shape: tuple[int | None, ...]) -> Tensor:
        check(name in self.tensors, f"{name} is missing")
        values = self.tensors[name]
        check(values.dim() == len(shape), f"{name} has the wrong shape")
        for wanted, size in zip(shape, values.shape, strict=True):
            check(wanted is None or wanted == size, f"{name} has the wrong shape")
        return values


def check(condition: bool, fault: str) -> None:
    """Inside ``reading``, report the file as damaged by ``fault`` unless ``condition`` holds."""
    if not condition:
        raise ValueError(fault)


def _checksum(fields: str, tensors: dict[str, Tensor]) -> str:
    """The CRC-32 of the fields' JSON, followed by the tensors' bytes in the order of names."""
    crc = zlib.crc32(fields.encode())
    for name in sorted(tensors):
        values = tensors[name].reshape(-1)
        if values.numel():
            crc = zlib.crc32(values.view(torch.uint8).numpy().data, crc)
    return str(crc)


def write(path: PathLike, record: Record) -> None:
    """Write the whole record, or leave the file as it was."""
    tensors = {name: values.detach().cpu().contiguous() for name, values in record.tensors.items()}
    fields = json.dumps(record.fields)
    metadata = {
        "format": FORMAT,
        "version": str(VERSION),
        "kind": record.kind,
        "fields": fields,
        "crc32": _checksum(fields, tensors),
    }
    content = safetensors.torch.save(tensors, metadata)
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def is_safetensors(path: PathLike) -> bool:
    """Whether the file begins as a safetensors file does, whoever wrote it."""
    try:
        with open(path, "rb") as file:
            file.read(_LOW_LENGTH_BYTES)
            return file.read(len(_AFTER_LOW_LENGTH)) == _AFTER_LOW_LENGTH
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from error


@contextlib.contextmanager
def _faults_as_damage(path: PathLike) -> Iterator[None]:
    try:
        yield
    except _SIGNS_OF_DAMAGE as error:
        fault = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path} is damaged or incomplete ({fault}).") from error


def _not_a_model(path: PathLike) -> InputError:
    return InputError(f"{path} is not a noisychannel model file.")


def _require_known_format(path: PathLike, metadata: dict[str, str]) -> None:
    if metadata.get("format") != FORMAT:
        raise _not_a_model(path)
    with _faults_as_damage(path):
        version = int(metadata["version"])
    if version > VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {VERSION}. "
            "Upgrade noisychannel."
        )


def _read_record(path: PathLike) -> Record:
    if not is_safetensors(path):
        raise _not_a_model(path)
    with _faults_as_damage(path):
        opened = safetensors.safe_open(path, "pt")
    with opened as file:
        metadata = file.metadata() or {}
        _require_known_format(path, metadata)
        with _faults_as_damage(path):
            names = file.keys()
            # Cloned, because a mapped file would change under the model if it were overwritten.
            tensors = {name: file.get_tensor(name).clone() for name in names}
            check(metadata["crc32"] == _checksum(metadata["fields"], tensors), "wrong checksum")
            return Record(metadata["kind"], json.loads(metadata["fields"]), tensors)


@contextlib.contextmanager
def reading(path: PathLike) -> Iterator[Record]:
    """The record in a file. A fault that the block finds in it is reported as damage."""
    record = _read_record(path)
    with _faults_as_damage(path):
        yield record
