"""The [forecast] section of a job."""

import datetime
from typing import Annotated

from pydantic import BeforeValidator, Field

from epifit.conditioning.effort import Filtering
from epifit.conditioning.future.settings import FutureSettings
from epifit.data.section import Moment
from epifit.settings import Count, Names, Settings


def _several(given: object) -> object:
    return given if isinstance(given, list | tuple) else [given]


Window = Annotated[tuple[Moment, ...], BeforeValidator(_several), Field(min_length=1, max_length=2)]
"""Its end, or its start and its end: as dates, or as times after the last row."""


class Hubverse(Settings):
    """`targets` are by observed column, and `location` is one name or one for each unit."""

    reference_date: datetime.date | None = None
    location: str | dict[str, str] | None = None
    targets: dict[str, str] = {}


class Forecast(FutureSettings, Filtering):
    """Without `paths` there are 10,000, or fewer if each is very large."""

    paths: Count | None = None  # type: ignore[assignment]
    variables: Names | None = None
    windows: Annotated[tuple[Window, ...], BeforeValidator(_several)] | None = None
    thresholds: dict[str, Annotated[tuple[float, ...], BeforeValidator(_several)]] = {}
    infected: Annotated[Names, Field(min_length=1)] | None = None
    hubverse: Hubverse = Hubverse()
