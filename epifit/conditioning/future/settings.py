"""What a job says about the time after its data: how far to go, and what the covariates will be."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import pydantic
from pydantic import BeforeValidator

from epifit.data.form import listed
from epifit.data.section import CovariateTable, Length
from epifit.settings import Settings, number_or_date

LAST = "last"
RULES = 'a number, "last", { mean = "1 week" } or { repeat = "1 week" }'


class Rule(Settings):
    """One of: a `value` throughout, the `last` value, or the `mean` or a `repeat` of the last so long."""

    value: float | None = None
    last: bool = False
    mean: Length | None = None
    repeat: Length | None = None

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_short_form(cls, given: Any) -> Any:
        if isinstance(given, Mapping | Rule):
            return given
        if isinstance(given, str) and given == LAST:
            return {"last": True}
        try:
            value = number_or_date(given)
        except ValueError:
            value = None
        if not isinstance(value, float):
            raise ValueError(f"must be {RULES}, not {given!r:.80}")
        return {"value": value}

    @pydantic.model_validator(mode="after")
    def _only_one(self) -> Rule:
        if self.last + sum(each is not None for each in (self.value, self.mean, self.repeat)) != 1:
            raise ValueError(f"must be one of {RULES}")
        return self

    @pydantic.model_serializer(mode="plain")
    def _short_form(self) -> Any:
        if self.mean or self.repeat:
            return {"mean": self.mean} if self.mean else {"repeat": self.repeat}
        return LAST if self.last else self.value


class FutureTable(CovariateTable):
    section: ClassVar[str] = "forecast.covariates"


class FutureSettings(Settings):
    """`assume` holds a rule for each covariate that no table gives."""

    horizon: Length | None = None
    assume: dict[str, Rule] = {}
    covariates: Annotated[tuple[FutureTable, ...], BeforeValidator(listed)] = ()
