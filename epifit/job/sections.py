"""The sections of a job file that every study shares."""

import datetime
import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import pydantic
from pydantic import BeforeValidator, Field

from epifit.data.form import TableFormat
from epifit.data.section import DataSection, TimedTable
from epifit.language.builder import Model
from epifit.settings import InputFile, Names, Number, Positive, Setting, Settings, SummaryFile, number_or_date
from epifit.simulator import CodedModel


class ModelSection(Settings):
    """A built-in model's name or, with `file`, the name of a model or function in that Python file."""

    name: str | None = None
    file: InputFile | None = None
    options: dict[str, Any] = {}
    tables: dict[str, InputFile] = {}
    stepper: Literal["exact", "euler", "discrete", "ode"] | None = None
    dt: Annotated[float, BeforeValidator(number_or_date), Field(gt=0)] | None = None
    declared: Any = Field(default=None, exclude=True, description="From Python: the model itself.")

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        if isinstance(given, Model | CodedModel) or callable(given):
            return {"declared": given}
        return {"name": given} if isinstance(given, str) else given


class Unit(Settings):
    """`data` is laid over the job's. A parameter given here has a value of its own in every unit."""

    data: DataSection = DataSection()
    parameters: dict[str, Setting] = {}


class UnitTable(TimedTable):
    """A row for each unit, and a column for each parameter."""

    section: ClassVar[str] = "panel.parameters"

    @pydantic.model_validator(mode="after")
    def _has_no_times(self) -> UnitTable:
        for key in sorted(self.model_fields_set - {"file", "frame", *TableFormat.model_fields}):
            raise ValueError(f"has a row for each unit, and so no key {key!r}")
        return self


class PanelSection(Settings):
    """The units are the values of the column `by`, or else the keys of `units`.

    A parameter that has a column in the table `parameters` is separate, unless it is named in `shared`.
    """

    by: str | None = None
    separate: Names = ()
    units: dict[str, Unit] = {}
    parameters: UnitTable | None = None
    shared: Names = ()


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
    def _one_kind(self) -> PriorSection:
        if len(self.model_dump(exclude_none=True)) != 1:
            raise ValueError("needs exactly one distribution, such as { uniform = [0, 1] }")
        return self


def _without_false(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    kept = {key: value for key, value in given.items() if value is not False}
    for key in sorted(map(str, given.keys() - kept.keys())):
        name, _, labels = key.removesuffix("]").partition("[")
        for wider in (name, *(f"{name}[{label}]" for label in labels.split(","))):
            if wider in kept:
                raise ValueError(f"false cannot take {key!r} out of {wider!r}. Name the others one by one instead")
    return kept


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
    start_from: SummaryFile | None = None
    model: ModelSection = ModelSection()
    data: DataSection = DataSection()
    panel: PanelSection | None = None
    parameters: dict[str, Setting] = {}
    estimate: Estimates = {}
    priors: Annotated[dict[str, PriorSection], BeforeValidator(_without_false)] = {}
    run: RunSection = RunSection()

    def dump(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True, by_alias=True)
