"""What a study is given: the job, its model and data as read, and what earlier studies found."""

import dataclasses
import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from epifit.errors import InputError
from epifit.job.building import build_model
from epifit.job.estimates import Fit
from epifit.job.problem import Problem, build_problem
from epifit.job.sections import JobCore
from epifit.language.builder import Model
from epifit.runtime.tasks import stream

T = TypeVar("T")


@dataclass(frozen=True)
class Child:
    """A part of a study that gets a tracking run of its own: a start, a grid point, a variant."""

    name: str
    params: Mapping[str, Any]
    metrics: Mapping[str, float]
    table: pd.DataFrame | None = None


@dataclass
class Context:
    """The job, and what its earlier steps found."""

    job: JobCore
    built_in: Mapping[str, Callable[..., Any]]
    fit: Fit | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    record: Callable[[Child], None] = lambda child: None
    _kept: dict[str, Any] = field(default_factory=dict, init=False)

    @cached_property
    def model(self) -> Any:
        return build_model(self.job.model, self.built_in, self.job.data)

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
