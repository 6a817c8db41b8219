"""Decodes text files as people save them."""

import codecs
from pathlib import Path

from epifit import limits
from epifit.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path) -> bytes:
    try:
        if (size := path.stat().st_size) > limits.FILE_BYTES:
            raise InputError(f"{path} has {size >> 20:,} MiB; the limit is {limits.FILE_BYTES >> 20} MiB.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def decode(raw: bytes, label: str, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its encoding had to be guessed."""
    encoding = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) / 4:
        encoding = "utf-16-be" if raw[:200:2].count(0) > raw[1:200:2].count(0) else "utf-16-le"
    try:
        text, guessed = raw.decode(encoding or "utf-8"), False
    except LookupError:
        raise InputError(f"{label}: {encoding!r} is no known encoding.") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{label} is not {encoding} text: {error}.") from None
        readable = raw.decode("utf-8", errors="ignore")
        if sum(not letter.isascii() for letter in readable) > len(raw) - len(readable.encode()):
            line = raw[: getattr(error, "start", 0)].count(b"\n") + 1
            raise InputError(f"{label} is UTF-8 text, but row {line} holds a byte that is not. Retype it.") from None
        text, guessed = raw.decode("cp1252", errors="replace"), True
    # Old Windows tools end a file with Ctrl-Z, and some copies pad it with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{label} is not a text file.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guessed
