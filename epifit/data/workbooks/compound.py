"""Takes a stream out of a compound file ([MS-CFB]), the container of xls files and of encrypted xlsx files."""

from collections.abc import Sequence
from struct import unpack, unpack_from

_NO_SECTOR = 0xFFFFFFFA


class Compound:
    def __init__(self, raw: bytes) -> None:
        if (power := unpack_from("<H", raw, 30)[0]) not in (9, 12):
            raise ValueError("its header is damaged")
        self._size = size = 1 << power
        self._body = body = memoryview(raw)[size:]
        count, directory, _, _, self._small_table, _, more = unpack_from("<7I", raw, 44)
        sectors = list(unpack_from("<109I", raw, 76))
        if count * size > len(raw):
            raise ValueError("it is cut short")
        while len(sectors) < count:
            *listed, more = unpack_from(f"<{size // 4}I", body, more * size)
            sectors += listed
        self._table = _numbers(b"".join(body[at * size : (at + 1) * size] for at in sectors[:count]))
        entries = self._chain(directory)
        self._root = unpack_from("<I", entries, 116)[0]
        self.streams: dict[str, tuple[int, int]] = {}
        for at in range(0, len(entries), 128):
            name = entries[at : at + 64].decode("utf-16-le", errors="replace").partition("\0")[0]
            self.streams.setdefault(name.lower(), unpack_from("<2I", entries, at + 116))

    def read(self, name: str) -> bytes:
        first, length = self.streams[name]
        if length >= 4096:
            stream = self._chain(first)
        else:
            stream = _follow(memoryview(self._chain(self._root)), 64, _numbers(self._chain(self._small_table)), first)
        if len(stream) < length:
            raise ValueError("it is cut short")
        return stream[:length]

    def _chain(self, first: int) -> bytes:
        return _follow(self._body, self._size, self._table, first)


def _numbers(table: bytes) -> Sequence[int]:
    return unpack(f"<{len(table) // 4}I", table)


def _follow(body: memoryview, size: int, table: Sequence[int], sector: int) -> bytes:
    pieces: list[memoryview] = []
    while sector < _NO_SECTOR:
        if sector >= len(table) or len(pieces) * size > len(body):
            raise ValueError("it is cut short")
        pieces.append(body[sector * size : (sector + 1) * size])
        sector = table[sector]
    return b"".join(pieces)
