"""The [counterfactual] section of a job."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import pydantic
from pydantic import Field, PlainSerializer, PlainValidator

from epifit.conditioning.effort import Filtering
from epifit.data.section import Moment
from epifit.language.calendar import Calendar, read_period
from epifit.settings import Names, Setting, Settings, number_date_or_label, validated

AS_IT_WAS = "as it was"


class Shift(Settings):
    """A covariate takes the same course so much later, or if negative earlier."""

    later_by: Setting

    @pydantic.field_validator("later_by")
    @classmethod
    def _is_length(cls, given: Any) -> Any:
        if not (isinstance(given, float) or read_period(str(given).removeprefix("-"))):
            raise ValueError(f"must be a number, or a period such as '2 days' or '-1 week', not {given!r:.80}")
        return given

    def length(self, calendar: Calendar, key: str) -> float:
        if isinstance(self.later_by, float):
            return self.later_by
        text = str(self.later_by)
        return calendar.length(text.removeprefix("-"), key) * (-1 if text.startswith("-") else 1)


def _new_course(given: Any) -> Any:
    return validated(Shift, given, "a shift") if isinstance(given, Mapping | Shift) else number_date_or_label(given)


def _stored(course: Any) -> Any:
    return course.model_dump() if isinstance(course, Shift) else course


class Scenario(Settings):
    """The outbreak runs as it was up to `after`, and with the changes from then on. Text is a formula."""

    name: Annotated[str, Field(min_length=1)]
    after: Moment | None = None
    parameters: dict[str, Setting] = {}
    covariates: dict[str, Annotated[Any, PlainValidator(_new_course), PlainSerializer(_stored)]] = {}


class Counterfactual(Filtering):
    """`after` holds for the scenarios without their own. Without `variables`, all are compared."""

    scenarios: Annotated[tuple[Scenario, ...], Field(min_length=1)]
    after: Moment | None = None
    variables: Names = ()
    paired: bool = True

    @pydantic.model_validator(mode="after")
    def _complete(self) -> Self:
        names = [AS_IT_WAS]
        for each in self.scenarios:
            if each.name in names:
                raise ValueError(f"the name {each.name!r} is taken. Give each scenario its own")
            if each.after is None and self.after is None:
                raise ValueError(f"{each.name!r} needs `after`, the time up to which the outbreak runs as it was")
            names.append(each.name)
        return self
