"""The [counterfactual] section of a job."""

from typing import Annotated, Self

import pydantic
from pydantic import Field

from epifit.conditioning.effort import Filtering
from epifit.data.section import Moment
from epifit.settings import Names, Setting, Settings

AS_IT_WAS = "as it was"


class Shift(Settings):
    """A covariate takes the same course so much later, or if negative earlier."""

    later_by: float


class Scenario(Settings):
    """The outbreak runs as it was up to `after`, and with the changes from then on. Text is a formula."""

    name: Annotated[str, Field(min_length=1)]
    after: Moment | None = None
    parameters: dict[str, Setting] = {}
    covariates: dict[str, Shift | Setting] = {}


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
