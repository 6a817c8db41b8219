"""What a study is given and what it returns."""

import dataclasses
import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from epifit.errors import InputError
from epifit.io.job import JobCore
from epifit.io.settings import Settings
from epifit.model.builder import Model
from epifit.model.series import Series
from epifit.models.loading import build_model
from epifit.runtime.tasks import Plan, stream
from epifit.studies.problem import Problem, build_problem

T = TypeVar("T")


@dataclass(frozen=True)
class Fit:
    """Estimates with an unperturbed log-likelihood and its Monte Carlo standard error."""

    estimates: dict[str, float]
    loglik: float
    se: float

    @property
    def aic(self) -> float:
        return 2 * len(self.estimates) - 2 * self.loglik

    def row(self) -> dict[str, float]:
        return {**self.estimates, "loglik": self.loglik, "loglik_se": self.se}

    def beats(self, other: "Fit") -> bool:
        """By more than Monte Carlo error."""
        return self.loglik - other.loglik > 2 * math.hypot(*np.nan_to_num([self.se, other.se], posinf=np.inf))


@dataclass(frozen=True)
class Child:
    """A part of a study that gets a tracking run of its own: a start, a grid point, a variant."""

    name: str
    params: Mapping[str, Any]
    metrics: Mapping[str, float]
    table: pd.DataFrame | None = None


@dataclass(frozen=True)
class Outcome:
    """`summary` is merged into the job's summary; a `fit` replaces the job's current one."""

    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    fit: Fit | None = None
    files: dict[str, bytes] = field(default_factory=dict)


@dataclass
class Context:
    """The job, and what its earlier steps found."""

    job: JobCore
    fit: Fit | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    record: Callable[[Child], None] = lambda child: None
    _kept: dict[str, Any] = field(default_factory=dict, init=False)

    @cached_property
    def model(self) -> Any:
        return build_model(self.job.model, self.job.data)

    @cached_property
    def problem(self) -> Problem:
        if not isinstance(self.model, Model):
            raise InputError(f"Model {self.model.name!r} has no particle filter; its study is {self.model.study!r}.")
        return build_problem(self.model, self.job)

    @property
    def has_problem(self) -> bool:
        """Whether any study has asked for the problem."""
        return "problem" in vars(self)

    def contents(self) -> dict[str, str]:
        """Hashes of the model as built and of a data frame, for which no file of the job vouches."""
        hashes = {}
        if self.has_problem:
            hashes["model"] = self.problem.spec.digest
        elif "model" in vars(self):
            hashes["model"] = self.model.digest
        if (frame := self.job.data.frame) is not None:
            hashes["data"] = hashlib.sha256(frame.table.to_csv().encode()).hexdigest()
        return hashes

    @property
    def best_values(self) -> dict[str, float]:
        """Every parameter: fitted where there is a fit, otherwise as the job gives it."""
        return self.problem.values | (self.fit.estimates if self.fit else {})

    def once(self, key: str, make: Callable[[], T]) -> T:
        """Keeps what a study's check has read, for its plan to use."""
        if key not in self._kept:
            self._kept[key] = make()
        kept: T = self._kept[key]
        return kept

    def required_fit(self) -> Fit:
        assert self.fit is not None, "a search is put before every study that needs a fit"
        return self.fit

    def section(self, name: str) -> Any:
        """The settings of the named study."""
        return getattr(self.job, name)

    def rng(self, key: str) -> np.random.Generator:
        return stream(self.job.seed, key)

    def with_options(self, options: Mapping[str, Any]) -> "Context":
        """With other model options. Kept, since a large model takes seconds to build."""
        model = self.job.model.model_copy(update={"options": self.job.model.options | dict(options)})
        return self.once(repr(sorted(options.items())), lambda: self.varied(model=model)) if options else self

    def varied(self, **sections: Any) -> "Context":
        return dataclasses.replace(self, job=self.job.model_copy(update=sections))


@dataclass(frozen=True)
class Study:
    """`check` raises on bad input and returns the expected work, in the unit of its tasks' costs."""

    settings: type[Settings]
    check: Callable[[Context, Any], float]
    plan: Callable[[Context, Any], Plan[Outcome]]
    needs_fit: bool = False
    makes_fit: bool = False
    pace: Callable[[Context, Any], float] | None = None
    """Measures the seconds that a unit of work takes, if that unit is not one particle's pass."""


def at_once(work: Callable[[Context, Any], Outcome]) -> Callable[[Context, Any], Plan[Outcome]]:
    """The plan of a study that is too quick to need tasks."""

    def plan(context: Context, settings: Any) -> Plan[Outcome]:
        yield from ()
        return work(context, settings)

    return plan


def time_columns(series: Series) -> dict[str, Any]:
    dates = {"date": [series.calendar.date(time) for time in series.times]} if series.calendar.origin else {}
    units = {"unit": np.array(series.units)[series.unit_of_row]} if series.units else {}
    return {**units, "time": series.times, **dates}


def bands(series: Series, paths: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """For each variable and time, the mean and quantiles over runs."""
    levels = {"q025": 0.025, "q250": 0.25, "median": 0.5, "q750": 0.75, "q975": 0.975}
    frames = []
    for name, runs in paths.items():
        quantiles = dict(zip(levels, np.quantile(runs, list(levels.values()), axis=0), strict=True))
        observed = series.observed.get(name, np.nan)
        columns = {"variable": name, **time_columns(series), "observed": observed, "mean": runs.mean(axis=0)}
        frames.append(pd.DataFrame(columns | quantiles))
    return pd.concat(frames, ignore_index=True)
