"""The settings that say how any table is written."""

import datetime
import json
import re
import zoneinfo
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator

from epifit.settings import Settings


def listed(given: object) -> object:
    return given if isinstance(given, list | tuple) else [given]


def _known_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except KeyError, ValueError, OSError:
        raise ValueError(f"must be a time zone such as 'Europe/Paris' or 'UTC', not {name!r:.80}") from None
    return name


def toml_key(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key, re.ASCII) else toml_value(key)


def toml_value(value: Any) -> str:
    """On one line, as it is typed in a job file or after --set."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{toml_key(key)} = {toml_value(inner)}" for key, inner in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, datetime.date):
        return value.isoformat()
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


class TableFormat(Settings):
    """Needed only where a file is ambiguous. `columns` maps the names that epifit wants to the file's headers."""

    section: ClassVar[str] = ""
    """Where users write these keys, for messages."""

    columns: dict[str, str] = {}
    where: dict[str, Annotated[tuple[str | int | float | bool | datetime.date, ...], BeforeValidator(listed)]] = {}
    decimal: Literal[".", ","] | None = None
    date_format: str | None = None
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: tuple[str | float, ...] = ()

    def key(self, name: str) -> str:
        return f"{self.section}.{name}" if self.section else name
