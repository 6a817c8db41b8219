"""The [data] section of a job: where a table is, and how its rows are placed in time."""

import datetime
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import pandas as pd
import pydantic
from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator

from epifit.data.form import TableFormat, listed
from epifit.language.calendar import read_period
from epifit.settings import InputFile, Names, number_or_date

SPAN, ZERO, LATEST = "span", "zero", "latest"


class Held:
    """A DataFrame that compares by identity, as settings need."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table


def _held(given: Any) -> Any:
    return Held(given) if isinstance(given, pd.DataFrame) else given


def _length(given: object) -> float | str:
    """A number, or a period with its unit."""
    period = read_period(given) if isinstance(given, str) else None
    try:
        amount = period.amount if period else number_or_date(given)
    except ValueError:
        amount = 0
    if not isinstance(amount, float) or amount <= 0:
        raise ValueError(f"must be a number above 0, or a period such as '2 weeks', not {given!r:.80}")
    return str(given) if period else amount


def _cover(given: object) -> float | str:
    return SPAN if given == SPAN else _length(given)


def _moment(given: object) -> float | datetime.date | str:
    return given if isinstance(given, str) and read_period(given) else number_or_date(given)


def _version(given: object) -> float | datetime.date | str:
    try:
        return LATEST if given == LATEST else number_or_date(given)
    except ValueError:
        raise ValueError(f"must be {LATEST!r}, a date such as 2020-03-11, or a time, not {given!r:.80}") from None


def _singular(given: object) -> object:
    return given.lower().removesuffix("s") if isinstance(given, str) else given


def _convention(given: object) -> object:
    return given.lower().replace("mmwr", "cdc") if isinstance(given, str) else given


Length = Annotated[float | str, PlainValidator(_length), PlainSerializer(lambda value: value)]
Moment = Annotated[float | datetime.date | str, PlainValidator(_moment), PlainSerializer(lambda value: value)]
Cover = Annotated[float | str, PlainValidator(_cover), PlainSerializer(lambda value: value)]
Version = Annotated[float | datetime.date | str, PlainValidator(_version), PlainSerializer(lambda value: value)]


class TimedTable(TableFormat):
    """A table with a column of dates or times."""

    file: InputFile | None = None
    time: str | None = None
    time_unit: Annotated[Literal["hour", "day", "week", "month", "year"], BeforeValidator(_singular)] | None = None
    weeks: Annotated[Literal["iso", "cdc"], BeforeValidator(_convention)] | None = None
    year: Annotated[int, Field(ge=1000, le=3000)] | None = None
    season_start: Annotated[int, Field(ge=1, le=53)] | None = None
    dated_by: Literal["start", "end"] | None = None
    as_of: Version | None = None
    across: str | None = None
    names_from: str | None = None
    values_from: str | None = None
    sum_over: Names = ()
    sum_columns: dict[str, Annotated[Names, Field(min_length=1)]] = {}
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
        if isinstance(given, pd.DataFrame):
            return {"frame": given}
        if isinstance(given, Mapping) and isinstance(frame := given.get("file"), pd.DataFrame):
            return {key: value for key, value in given.items() if key != "file"} | {"frame": frame}
        return {"file": given} if isinstance(given, str | Path) else given

    @property
    def source(self) -> Path | pd.DataFrame | None:
        return self.file if self.frame is None else self.frame.table


class CovariateTable(TimedTable):
    """`holds` says whether a constant covariate has its value until its row's time, or from then on."""

    section: ClassVar[str] = "data.covariates"

    holds: Literal["until", "from"] | None = None


class DataSection(TimedTable):
    section: ClassVar[str] = "data"

    origin: datetime.date | None = None
    start: Moment | None = None
    end: Moment | None = None
    step: Length | None = None
    gaps: Literal["error", "missing", "span", "zero"] = "error"
    count: str | None = None
    count_by: Literal["day", "week", "month"] | None = None
    cumulative: Names = ()
    covers: dict[str, Cover] = {}
    covariates: Annotated[tuple[CovariateTable, ...], BeforeValidator(listed)] = ()
    extend: Names = ()
    ranges_include_zero: bool | None = None

    def overlaid(self, other: DataSection | None) -> DataSection:
        """With the keys that `other` sets."""
        changed = {key: getattr(other, key) for key in other.model_fields_set} if other else {}
        return self.model_copy(update=({"frame": None} if "file" in changed else {}) | changed)

    def cover(self, column: str) -> float | str | None:
        """What each of the column's values covers, if the job says."""
        return self.covers.get(column, SPAN if self.gaps == SPAN or column in self.cumulative else None)

    @property
    def omits_zeros(self) -> bool:
        """A line list has no row for a day without cases either."""
        return self.gaps == ZERO or self.count is not None
