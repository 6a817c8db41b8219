"""The [backtest] section of a job."""

from typing import Annotated, ClassVar

import pydantic
from pydantic import BeforeValidator, Field

from epifit.conditioning.future.hubverse import HUB_LEVELS
from epifit.conditioning.future.settings import Rule
from epifit.data.form import listed
from epifit.data.section import DataSection, Length
from epifit.settings import Count, Level, Names, Number, Particles, Settings

EFFORT = ("paths", "effective", "most_draws", "particles", "most_particles")


class FinalValues(DataSection):
    """It is read as [data] is, but for the keys that it sets."""

    section: ClassVar[str] = "backtest.truth"


class BacktestSettings(Settings):
    """`every` counts versions, or else rows. `effective` is the number of draws of the parameters that should count."""

    horizon: Length | None = None
    origins: Annotated[tuple[Number, ...], BeforeValidator(listed)] = ()
    first: Number | None = None
    last: Number | None = None
    every: Count | None = None
    window: Length | None = None
    assume: dict[str, Rule] = {}
    known_ahead: Names = ()
    quantiles: Annotated[tuple[Level, ...], BeforeValidator(listed), Field(min_length=1)] = HUB_LEVELS
    truth: FinalValues | None = None
    paths: Count = 4000
    effective: Count = 60
    most_draws: Count = 3000
    particles: Particles | None = None
    most_particles: Particles = 8192

    @pydantic.field_validator("quantiles")
    @classmethod
    def _in_order(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(levels)))

    @pydantic.model_validator(mode="after")
    def _is_consistent(self) -> BacktestSettings:
        if self.origins and any(each is not None for each in (self.first, self.last, self.every)):
            raise ValueError("give either origins, or first, last and every")
        for name in (name for name in self.known_ahead if name in self.assume):
            raise ValueError(f"{name!r} is in known_ahead and has a rule under assume. Keep one of the two")
        return self
