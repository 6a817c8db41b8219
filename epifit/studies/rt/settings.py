"""The [rt] section of a job."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
import pydantic
from pydantic import BeforeValidator

from epifit.data.section import DataSection, TimedTable
from epifit.settings import Count, Positive, Settings


class SerialTable(TimedTable):
    """A table of days and their weights, or else the `weights` of days 0, 1, 2 and so on."""

    section: ClassVar[str] = "si_table"

    weights: tuple[float, ...] = ()


def _serial_table(given: Any) -> Any:
    by_day = isinstance(given, Mapping) and given and all(str(key).lstrip("-")[:1].isdigit() for key in given)
    if by_day or isinstance(given, pd.Series):
        return pd.DataFrame(list(given.items()), columns=["day", "weight"])
    return {"weights": list(given)} if isinstance(given, list | tuple | np.ndarray) else given


class Rt(Settings):
    """With `imported`, `column` holds the local cases alone. `data` replaces the job's data."""

    column: str
    imported: str | None = None
    si_mean: Positive | None = None
    si_sd: Positive | None = None
    si_table: Annotated[SerialTable | None, BeforeValidator(_serial_table)] = None
    window: Count = 7
    prior_mean: Positive = 5
    prior_sd: Positive = 5
    data: DataSection | None = None

    @pydantic.model_validator(mode="after")
    def _one_serial_interval(self) -> Self:
        moments = [each is not None for each in (self.si_mean, self.si_sd)]
        if any(moments) if self.si_table else not all(moments):
            raise ValueError(
                "give the serial interval either as si_mean and si_sd (--si-mean, --si-sd), or as si_table (--si-table)"
            )
        return self

    @property
    def columns(self) -> list[str]:
        return [self.column] if self.imported is None else [self.column, self.imported]
