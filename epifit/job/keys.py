"""Reads a job file, and sets dotted keys in it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from epifit.data.text import decode, read_bytes
from epifit.errors import InputError


def read_toml(path: Path) -> dict[str, Any]:
    text, _ = decode(read_bytes(path), str(path))
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " In a path, use / or single quotes." if "\\" in text else ""
        hint += " Use straight quotes." if re.search("[\u201c\u201d\u2018\u2019]", text) else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None


def parse_assignment(text: str, flag: str) -> tuple[str, Any]:
    """KEY=VALUE from the command line. The value is TOML or, failing that, text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{flag} takes KEY=VALUE, not {text!r}.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value.strip()


_SHORT_FORMS = {"model": "name", "data": "file"}


def set_key(job: dict[str, Any], dotted: str, value: Any) -> None:
    """Sets a dotted key in a job as read. A number indexes a list."""
    table: Any = job
    parts = re.split(r"\.(?![^\[]*\])", dotted)  # a label may hold dots, as in beta[St. Paul]
    for depth, part in enumerate(parts):
        key: str | int = part
        if isinstance(table, list) and part.isdigit() and int(part) < len(table):
            key = int(part)
        elif not isinstance(table, dict):
            raise InputError(f"Cannot set {dotted}: {'.'.join(parts[:depth])} has no part {part!r}.")
        if depth == len(parts) - 1:
            table[key] = value
            return
        inner = table.setdefault(key, {}) if isinstance(table, dict) else table[key]
        if depth == 0 and part in _SHORT_FORMS and not isinstance(inner, dict):
            inner = {_SHORT_FORMS[part]: inner}
        elif depth == 1 and parts[0] == "estimate" and isinstance(inner, list):
            inner = {"range": inner}
        elif parts[: depth + 1] == ["data", "covariates"] and not isinstance(inner, dict | list):
            inner = {"file": inner}
        # It may be the caller's own.
        table[key] = inner = inner.copy() if isinstance(inner, dict | list) else inner
        table = inner
