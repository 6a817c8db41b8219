"""The sections of a job file that every study shares, and how the file is read."""

import datetime
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
import pydantic
from pydantic import BeforeValidator, Field

from epifit.errors import InputError
from epifit.io.settings import InputFile, Names, Number, Positive, Setting, Settings, number_or_date
from epifit.io.tables import TableFormat
from epifit.io.text import decode, read_bytes


class ModelSection(Settings):
    """A built-in model's name or, with `file`, the name of a model or function in that Python file."""

    name: str | None = None
    file: InputFile | None = None
    options: dict[str, Any] = {}
    tables: dict[str, InputFile] = {}
    stepper: Literal["exact", "euler", "ode"] | None = None
    dt: Annotated[float, BeforeValidator(number_or_date), Field(gt=0)] | None = None
    declared: Any = Field(default=None, exclude=True, description="From Python: the model itself.")

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"name": given} if isinstance(given, str) else given


class Held:
    """A DataFrame that compares by identity, as settings need."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table


def _held(given: Any) -> Any:
    return Held(given) if isinstance(given, pd.DataFrame) else given


class DataSection(TableFormat):
    file: InputFile | None = None
    time: str | None = None
    origin: datetime.date | None = None
    start: Number | None = None
    end: Number | None = None
    step: Positive | None = None
    gaps: Literal["error", "missing", "span"] = "error"
    frame: Annotated[Held | None, BeforeValidator(_held)] = Field(
        default=None, exclude=True, description="From Python: the table itself."
    )

    @pydantic.model_serializer(mode="wrap")
    def _given_keys(self, dump: Any) -> dict[str, Any]:
        """A default that is written out would, when read again, hide the job's own setting."""
        return {key: value for key, value in dump(self).items() if key in self.model_fields_set}

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_path(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str | Path) else given

    def overlaid(self, other: "DataSection | None") -> "DataSection":
        """With the keys that `other` sets."""
        changed = {key: getattr(other, key) for key in other.model_fields_set} if other else {}
        return self.model_copy(update=({"frame": None} if "file" in changed else {}) | changed)

    @property
    def source(self) -> Path | pd.DataFrame | None:
        return self.file if self.frame is None else self.frame.table


class Unit(Settings):
    """`data` is laid over the job's. A parameter given here has a value of its own in every unit."""

    data: DataSection = DataSection()
    parameters: dict[str, Setting] = {}


class PanelSection(Settings):
    """The units are the values of the column `by`, or else the keys of `units`."""

    by: str | None = None
    separate: Names = ()
    units: dict[str, Unit] = {}


class Estimated(Settings):
    """`initial`, `since` and `until` replace what the model says about when the parameter acts."""

    range: tuple[Number, Number]
    walk: Positive | None = None
    initial: bool | None = None
    since: str | float | datetime.date | None = None
    until: str | float | datetime.date | None = None

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_range(cls, given: Any) -> Any:
        return {"range": given} if isinstance(given, list | tuple) else given


class PriorSection(Settings):
    """One key: uniform, loguniform, normal, lognormal, gamma, beta or exponential, with its numbers."""

    uniform: tuple[Number, Number] | None = None
    loguniform: tuple[Positive, Positive] | None = None
    normal: tuple[Number, Positive] | None = None
    lognormal: tuple[Positive, Positive] | None = None
    gamma: tuple[Positive, Positive] | None = None
    beta: tuple[Positive, Positive] | None = None
    exponential: Positive | None = None

    @pydantic.model_validator(mode="after")
    def _one_kind(self) -> "PriorSection":
        if len(self.model_dump(exclude_none=True)) != 1:
            raise ValueError("needs exactly one distribution, such as { uniform = [0, 1] }")
        return self


def _without_false(given: Any) -> Any:
    return {key: value for key, value in given.items() if value is not False} if isinstance(given, Mapping) else given


def _seconds(given: Any) -> Any:
    if isinstance(given, str):
        if not (match := re.fullmatch(r"(\d+\.?\d*) *([smhd])", given.strip())):
            raise ValueError(f"must be seconds, or a time such as '90m', '12h' or '2d', not {given!r}")
        return float(match[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86400}[match[2]]
    return given


Estimates = Annotated[dict[str, Estimated], BeforeValidator(_without_false)]
Seconds = Annotated[float, Field(gt=0), BeforeValidator(_seconds)]


class RunSection(Settings):
    """Where and for how long a job runs. Nothing here changes a result."""

    workers: Annotated[int, Field(ge=0, le=100_000)] | None = None
    address: str | None = None
    time_limit: Seconds | None = None
    tracking: bool = True
    experiment: str = Field(default="epifit", min_length=1, max_length=250)
    tracking_wait: Seconds = 30
    report: bool = True


class JobCore(Settings):
    name: str = Field(default="job", min_length=1, max_length=200)
    study: Names = Field(default=("search",), min_length=1)
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    start_from: InputFile | None = None
    model: ModelSection = ModelSection()
    data: DataSection = DataSection()
    panel: PanelSection | None = None
    parameters: dict[str, Setting] = {}
    estimate: Estimates = {}
    priors: Annotated[dict[str, PriorSection], BeforeValidator(_without_false)] = {}
    run: RunSection = RunSection()

    def dump(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True, by_alias=True)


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
    parts = dotted.split(".")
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
        table[key] = inner
        table = inner
