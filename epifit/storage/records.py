"""An append-only file of records that survives a crash or a full disk at any byte.

A record is its length, its CRC-32 and its MessagePack. Readers stop at the first one that is not
whole, and a writer cuts the file there. Nothing in it is a pickle, so opening one runs no code.
"""

import dataclasses
import os
import struct
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import msgpack
import numpy as np

from epifit.errors import InputError

FORMAT = 1
_MAGIC = b"epifit records "
_HEADER = _MAGIC + b"%04d\n" % FORMAT
_FRAME = struct.Struct("<II")
_ARRAY = 1
_SYNC_SECONDS = 1.0


def _encode(value: Any) -> Any:
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return msgpack.ExtType(_ARRAY, msgpack.packb([value.dtype.str, value.shape, value.tobytes()]))
    if isinstance(value, np.generic):
        return value.item()
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    raise TypeError(f"A {type(value).__name__} cannot be stored in a record.")


def _decode(code: int, data: bytes) -> np.ndarray:
    dtype, shape, raw = msgpack.unpackb(data)
    return np.frombuffer(raw, dtype).reshape(shape)


def pack(value: Any) -> bytes:
    return bytes(msgpack.packb(value, default=_encode))


def _read_one(file: BinaryIO, offset: int) -> tuple[Any, int] | None:
    file.seek(offset)
    if len(frame := file.read(_FRAME.size)) < _FRAME.size:
        return None
    size, checksum = _FRAME.unpack(frame)
    end = offset + _FRAME.size + size
    if not size or end > os.fstat(file.fileno()).st_size or zlib.crc32(data := file.read(size)) != checksum:
        return None
    return msgpack.unpackb(data, ext_hook=_decode), end


def read_records(path: Path, offset: int = 0) -> Iterator[tuple[Any, int, int]]:
    """Each whole record from `offset` on, with where it starts and ends."""
    with path.open("rb") as file:
        header = file.read(len(_HEADER))
        if not _HEADER.startswith(header):
            cause = "was written by a newer epifit" if header.startswith(_MAGIC) else "is not an epifit record file"
            raise InputError(f"{path} {cause}.")
        offset = max(offset, len(_HEADER))
        while found := _read_one(file, offset):
            yield found[0], offset, found[1]
            offset = found[1]


class RecordFile:
    """Open for appending. Call `recover` and exhaust it before the first `append`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        path.touch()
        self._file = path.open("r+b", buffering=0)
        self._end = len(_HEADER)
        self._synced = time.monotonic()

    def recover(self) -> Iterator[tuple[Any, int]]:
        """Yields each record with its offset, then cuts off a torn tail."""
        for record, offset, self._end in read_records(self.path):
            yield record, offset
        self._write(0, _HEADER)
        self._file.truncate(self._end)

    def append(self, record: Any) -> int:
        """Returns the record's offset."""
        data, offset = pack(record), self._end
        self._write(offset, _FRAME.pack(len(data), zlib.crc32(data)) + data)
        self._end += _FRAME.size + len(data)
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()
        return offset

    def read(self, offset: int) -> Any:
        if (found := _read_one(self._file, offset)) is None:
            raise OSError(f"{self.path} was changed by another process")
        return found[0]

    def close(self) -> None:
        with self._file:
            os.fsync(self._file.fileno())

    def _write(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]
