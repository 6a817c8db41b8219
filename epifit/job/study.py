"""What a study is, and what it returns."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import pandas as pd

from epifit.cautions import Caution
from epifit.job.context import Context
from epifit.job.estimates import Estimate
from epifit.report.parts import SectionMaker
from epifit.runtime.tasks import Plan
from epifit.settings import Settings


@dataclass(frozen=True, kw_only=True, eq=False)
class StudyResult:
    """A study's own kind of result adds fields, which the summary holds under `key`."""

    key: ClassVar[str | None] = None

    estimate: Estimate | None = None
    """One that the study made or added to. It becomes the job's latest."""
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    warnings: Sequence[Caution] = ()
    files: Mapping[str, bytes] = field(default_factory=dict)

    def parts(self) -> dict[str, Any]:
        """Its entries in the summary, which never hold the estimate."""
        shared = {each.name for each in dataclasses.fields(StudyResult)}
        own = {each.name: getattr(self, each.name) for each in dataclasses.fields(self) if each.name not in shared}
        return {self.key: own} if self.key else {}


@dataclass(frozen=True)
class Study:
    """`check` reads its inputs through the context, raises on bad ones, and returns the sum of its tasks' costs."""

    settings: type[Settings]
    check: Callable[[Context, Any], float]
    plan: Callable[[Context, Any], Plan[StudyResult]]
    sections: Mapping[str, SectionMaker] = field(default_factory=dict)
    """Each is in the report if its key names a table or a part of the summary."""
    uses: tuple[type[Estimate], ...] = ()
    """The kinds of estimate that it can work from. If the job has none of them, a search is put before it."""
    makes: type[Estimate] | None = None
    effort: tuple[str, ...] = ()
    """The settings that may change in a result folder, which then keeps the tasks that still hold."""
    method: int = 1
    """Raise it when the same job would give other results, so that stored tasks are repeated."""
    pace: Callable[[Context, Any], float] | None = None
    """Measures the seconds that a unit of work takes, if that unit is not one particle's pass."""
    uses_priors: Callable[[Context, Any], bool] | None = None
    """Whether, with these settings, a study that could maximise samples from the priors instead."""
    carries_doubt: bool = False
    """It takes given values only if the job estimates nothing. Otherwise a search, or for priors smc, comes first."""


@dataclass(frozen=True)
class Family:
    """Built-in models, each a function from its options to a model, with studies and sections of their own."""

    models: Mapping[str, Callable[..., Any]]
    studies: Mapping[str, Study] = field(default_factory=dict)
    sections: Mapping[str, SectionMaker] = field(default_factory=dict)


def at_once(work: Callable[[Context, Any], StudyResult]) -> Callable[[Context, Any], Plan[StudyResult]]:
    """The plan of a study that is too quick to need tasks."""

    def plan(context: Context, settings: Any) -> Plan[StudyResult]:
        yield from ()
        return work(context, settings)

    return plan
