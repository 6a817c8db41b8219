"""What a study is, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from epifit.job.context import Context
from epifit.job.estimates import Fit
from epifit.report.parts import SectionMaker
from epifit.runtime.tasks import Plan
from epifit.settings import Settings


@dataclass(frozen=True)
class Outcome:
    """`summary` is merged into the job's summary; a `fit` replaces the job's current one."""

    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    fit: Fit | None = None
    files: dict[str, bytes] = field(default_factory=dict)


@dataclass(frozen=True)
class Study:
    """`check` raises on bad input and returns the expected work, in the unit of its tasks' costs."""

    settings: type[Settings]
    check: Callable[[Context, Any], float]
    plan: Callable[[Context, Any], Plan[Outcome]]
    sections: Mapping[str, SectionMaker] = field(default_factory=dict)
    """Each is in the report if its key names a table or a part of the summary."""
    needs_fit: bool = False
    makes_fit: bool = False
    pace: Callable[[Context, Any], float] | None = None
    """Measures the seconds that a unit of work takes, if that unit is not one particle's pass."""


@dataclass(frozen=True)
class Family:
    """Built-in models, each a function from its options to a model, with studies and sections of their own."""

    models: Mapping[str, Callable[..., Any]]
    studies: Mapping[str, Study] = field(default_factory=dict)
    sections: Mapping[str, SectionMaker] = field(default_factory=dict)


def at_once(work: Callable[[Context, Any], Outcome]) -> Callable[[Context, Any], Plan[Outcome]]:
    """The plan of a study that is too quick to need tasks."""

    def plan(context: Context, settings: Any) -> Plan[Outcome]:
        yield from ()
        return work(context, settings)

    return plan
