"""What a study is given: the job, its model and data as read, and what earlier studies found."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epifit.cautions import Caution
from epifit.data.tables import Table, TableFormat
from epifit.errors import InputError
from epifit.fingerprint import Fingerprint, fingerprint
from epifit.job.building import build_model
from epifit.job.estimates import Estimate, Given
from epifit.job.problem import Problem, build_problem
from epifit.job.sections import JobCore
from epifit.language.builder import Model
from epifit.language.sizes import stepped_by
from epifit.runtime.tasks import stream


@dataclass(frozen=True)
class Child:
    """A part of a study that gets a tracking run of its own: a start, a grid point, a variant."""

    name: str
    params: Mapping[str, Any]
    metrics: Mapping[str, float]
    table: pd.DataFrame | None = None


@dataclass
class Context:
    job: JobCore
    built_in: Mapping[str, Callable[..., Any]]
    estimates: list[Estimate] = field(default_factory=lambda: [Given()], init=False)
    """What the job has found so far, the latest last."""
    starting_point: Mapping[str, float] = field(default_factory=dict, init=False)
    """From an earlier fit that is not of this model and these data."""
    inputs: dict[str, Any] = field(default_factory=dict, init=False)
    """All that the job has read, by a name that its user would know."""
    kept: dict[str, Any] = field(default_factory=dict, init=False)
    """What one study worked out and a later one would work out again."""
    record: Callable[[Child], None] = field(default_factory=lambda: lambda child: None, init=False)
    _opened: list[Table] = field(default_factory=list, init=False)

    def read[T](self, name: str, reader: Callable[[], T]) -> T:
        """Reads an input once, for a study's check and its plan. It then counts in the job's fingerprint."""
        if name not in self.inputs:
            self.inputs[name] = reader()
        kept: T = self.inputs[name]
        return kept

    def open_table(self, source: Path | pd.DataFrame, form: TableFormat, expect: Collection[str] = ()) -> Table:
        """What it leaves out or assumes reaches the job's warnings, whoever reads it."""
        self._opened.append(Table(source, form, expect))
        return self._opened[-1]

    def with_table_notes(self, warnings: list[Caution]) -> list[Caution]:
        """A model may have passed on some of them itself."""
        notes = [note for table in self._opened for note in table.notes]
        return [note for note in notes if not any(note in each for each in warnings)] + warnings

    @property
    def model(self) -> Any:
        section = self.job.model
        with stepped_by(section.stepper, section.name if section.file else None):
            return self.read("model", lambda: build_model(section, self.built_in, self.job.data, self.open_table))

    @property
    def model_name(self) -> str | None:
        """None if no study has asked for the model."""
        return self.model.name if "model" in self.inputs else None

    @property
    def table(self) -> Table | None:
        """The job's data, for a model that reads them itself."""
        data = self.job.data
        return self.read("data", lambda: None if data.source is None else self.open_table(data.source, data))

    @property
    def problem(self) -> Problem:
        if not isinstance(self.model, Model):
            raise InputError(f"Model {self.model.name!r} has no particle filter; its study is {self.model.study!r}.")
        return self.read("problem", lambda: build_problem(self.model, self.job))

    @property
    def has_problem(self) -> bool:
        """Whether any study has asked for the problem."""
        return "problem" in self.inputs

    @cached_property
    def model_fingerprint(self) -> Fingerprint:
        """Taken before any task runs, since a user's simulator may change what it reaches."""
        return fingerprint(self.problem.spec if isinstance(self.model, Model) else self.model)

    def input_fingerprints(self) -> dict[str, Fingerprint]:
        found = {name: fingerprint(value) for name, value in self.inputs.items() if name not in ("model", "problem")}
        if self.has_problem:
            found["model"] = fingerprint(self.model_fingerprint, self.problem.tables)
            found["data"] = fingerprint(self.problem.reading, found.get("data"))
        elif "model" in self.inputs:
            found["model"] = self.model_fingerprint
        return found

    def find[E: Estimate](self, *kinds: type[E]) -> E | None:
        """The latest estimate of one of these kinds."""
        return next((estimate for estimate in reversed(self.estimates) if isinstance(estimate, kinds)), None)

    def estimate[E: Estimate](self, *kinds: type[E]) -> E:
        """The latest estimate of one of the kinds that the study `uses`."""
        found = self.find(*kinds)
        assert found is not None, "a search is put before a study that has nothing to work from"
        return found

    def values_at(self, estimate: Estimate) -> dict[str, float]:
        """Every parameter: at the estimate's point, or else as the job gives it."""
        return self.problem.values_at(estimate.point)

    def section(self, name: str) -> Any:
        """The settings of the named study."""
        return getattr(self.job, name)

    def rng(self, key: str) -> np.random.Generator:
        return stream(self.job.seed, key)

    def varied(self, **sections: Any) -> Context:
        """The same job with other sections, of which nothing has been read yet."""
        return Context(self.job.model_copy(update=sections), self.built_in)
