"""The [data] section of a job: where a table is, and how its rows are placed in time."""

import datetime
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
import pydantic
from pydantic import BeforeValidator, Field

from epifit.data.tables import TableFormat
from epifit.settings import InputFile, Number, Positive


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
        if isinstance(given, pd.DataFrame):
            return {"frame": given}
        return {"file": given} if isinstance(given, str | Path) else given

    def overlaid(self, other: "DataSection | None") -> "DataSection":
        """With the keys that `other` sets."""
        changed = {key: getattr(other, key) for key in other.model_fields_set} if other else {}
        return self.model_copy(update=({"frame": None} if "file" in changed else {}) | changed)

    @property
    def source(self) -> Path | pd.DataFrame | None:
        return self.file if self.frame is None else self.frame.table
