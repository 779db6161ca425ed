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


class Record(NamedTuple):
    """A model as plain values."""

    kind: str
    fields: dict[str, Any]  # Whatever JSON can hold.
    tensors: dict[str, Tensor]

    def floats(self, name: str, *shape: int | None) -> Tensor:
        """A tensor without NaN or +inf. None in the shape allows any size."""
        values = self._shaped(name, shape)
        check(
            values.is_floating_point() and bool((values < torch.inf).all()),
            f"{name} is not numbers",
        )
        return values

    def logits(self, name: str, *shape: int | None) -> Tensor:
        """Like ``floats``, where each row along the last axis allows some outcome."""
        values = self.floats(name, *shape)
        check(bool((values > -torch.inf).any(-1).all()), f"{name} has a row with no probability")
        return values

    def integers(self, name: str, low: int, high: int, *shape: int | None) -> Tensor:
        """An int32 tensor with values in ``range(low, high)``."""
        values = self._shaped(name, shape)
        inside = values.dtype == torch.int32 and bool(((values >= low) & (values < high)).all())
        check(inside, f"{name} is out of range")
        return values

    def _shaped(self, name: str, shape: tuple[int | None, ...]) -> Tensor:
        check(name in self.tensors, f"{name} is missing")
        values = self.tensors[name]
        fits = all(want in (None, size) for want, size in zip(shape, values.shape, strict=False))
        check(fits and values.dim() == len(shape), f"{name} has the wrong shape")
        return values


def check(condition: bool, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _checksum(fields: str, tensors: dict[str, Tensor]) -> str:
    value = zlib.crc32(fields.encode())
    for name in sorted(tensors):
        if tensors[name].numel():
            value = zlib.crc32(tensors[name].reshape(-1).view(torch.uint8).numpy().data, value)
    return str(value)


def write(path: PathLike, record: Record) -> None:
    tensors = {name: values.detach().cpu().contiguous() for name, values in record.tensors.items()}
    fields = json.dumps(record.fields)
    metadata = {"format": FORMAT, "version": str(VERSION), "kind": record.kind, "fields": fields}
    content = safetensors.torch.save(tensors, metadata | {"crc32": _checksum(fields, tensors)})
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def is_safetensors(path: PathLike) -> bool:
    try:
        with open(path, "rb") as file:
            return file.read(9)[4:] == b"\0\0\0\0{"
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from error


@contextlib.contextmanager
def reading(path: PathLike) -> Iterator[Record]:
    """The record in a file. A fault that the block finds in it is reported as damage."""
    foreign = InputError(f"{path} is not a noisychannel model file.")
    if not is_safetensors(path):
        raise foreign
    try:
        with safetensors.safe_open(path, "pt") as file:
            metadata = file.metadata() or {}
            if metadata.get("format") != FORMAT:
                raise foreign
            version = int(metadata["version"])
            # Cloned, because a mapped file would change under the model if it were overwritten.
            names = file.keys() if version <= VERSION else []
            tensors = {name: file.get_tensor(name).clone() for name in names}
        if version <= VERSION:
            check(metadata["crc32"] == _checksum(metadata["fields"], tensors), "wrong checksum")
            yield Record(metadata["kind"], json.loads(metadata["fields"]), tensors)
            return
    except (
        safetensors.SafetensorError,
        ValueError,
        LookupError,
        TypeError,
        RecursionError,
    ) as error:
        if error is foreign:
            raise
        fault = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path} is damaged or incomplete ({fault}).") from error
    raise InputError(
        f"{path} has format version {version}, and this release reads up to {VERSION}. "
        "Upgrade noisychannel."
    )
