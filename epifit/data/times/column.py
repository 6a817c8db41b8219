"""A column of times before and after it is read."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epifit.data.section import TimedTable
from epifit.data.tables import Table

IN_A_YEAR = {"week": 52, "month": 12}


@dataclass(frozen=True)
class TimeColumn:
    """`unit` is the model's. Without one, numbers are left as they are."""

    table: Table
    section: TimedTable
    name: str
    unit: str | None

    @property
    def header(self) -> str:
        return self.table.header_of(self.name)

    @property
    def where(self) -> str:
        return f"{self.table.label}, column {self.header!r}"


@dataclass(frozen=True)
class Times:
    """`values` are ordinals if `dated`. Otherwise they are the table's numbers times `scale`.

    `period` is the week or month that a label names. `assumed` holds the keys that would state what was assumed.
    """

    values: np.ndarray
    dated: bool
    described: str
    period: str | None = None
    scale: float = 1.0
    assumed: Mapping[str, Any] = field(default_factory=dict)
    companions: tuple[str, ...] = ()
    """The columns, such as a year's, that complete the time."""
    named_months: int | None = None
    """How many months a label names: 3 for a quarter."""


def day_of(ordinal: float) -> datetime.date:
    return datetime.date.fromordinal(int(ordinal))
