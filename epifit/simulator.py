"""Models that are written as code, such as those known only by simulating them."""

import datetime
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epifit.data.tables import Table
from epifit.descriptions import Described
from epifit.errors import InputError, ModelError
from epifit.inference.regions import where
from epifit.language.parameters import DOMAINS, Parameter, Parameterised
from epifit.language.user_function import UserFunction


@dataclass(frozen=True, eq=False)
class Observed:
    """The data as a vector. `design` is whatever else of the data the simulation needs, as plain data and arrays."""

    values: np.ndarray
    labels: Sequence[str]
    design: Any = None
    warnings: Sequence[str] = ()


class CodedModel(Parameterised, Described, ABC):
    """A model that is written as code and not declared, so that it has no particle filter. `study` fits it."""

    study: str

    @property
    def format_1_digest(self) -> str | None:
        """What format 1 knew it by, if that can be trusted."""
        return None

    def _describable(self) -> Collection[str]:
        return [each.name for each in self.parameters]

    @abstractmethod
    def simulated_table(
        self, values: Mapping[str, float], table: Table | None, origin: datetime.date | None, rng: np.random.Generator
    ) -> pd.DataFrame: ...


class Simulator(CodedModel):
    """A model given as a function, `simulate(parameters, rng)`, that returns a vector of numbers.

    `observed` is the real vector, or a function that makes it from the job's `Table`. `summaries`
    reduces a vector to the features that are compared; `distance(simulated, observed)` replaces the
    study's built-in distance on them. `parameters` holds default values, which may be any real number.
    """

    study = "abc"

    def __init__(
        self,
        name: str,
        simulate: Callable[[dict[str, float], np.random.Generator], Any],
        parameters: Mapping[str, float],
        observed: Callable[[Table], Any] | Sequence[float] | np.ndarray,
        *,
        summaries: Callable[[np.ndarray], Any] | None = None,
        distance: Callable[[np.ndarray, np.ndarray], float] | None = None,
    ) -> None:
        self.name, self._simulate, self._observed = name, simulate, observed
        self.parameters = tuple(Parameter(key, float(value), DOMAINS["real"]) for key, value in parameters.items())
        self._summaries, self.distance = summaries, distance
        checked = (simulate, 2), (summaries, 1), (distance, 2), (observed if callable(observed) else None, 1)
        for function, arity in checked:
            if function is not None:
                UserFunction(function, arity)

    def read(self, table: Table | None) -> Observed:
        given = self._observed(self.require(table)) if callable(self._observed) else self._observed
        values = np.ravel(np.asarray(given, float))
        if not len(values) or not np.isfinite(values).all():
            raise ModelError(f"The observed data of {self.name!r} must be finite numbers.")
        return Observed(values, [str(index) for index in range(1, len(values) + 1)])

    def simulate(self, values: Mapping[str, np.ndarray], observed: Observed, rng: np.random.Generator) -> np.ndarray:
        """`values` has an array for each parameter. Returns a vector for each of their elements."""
        points = [dict(zip(values, map(float, row), strict=True)) for row in zip(*values.values(), strict=True)]
        data = np.empty((len(points), len(observed.values)))
        raised, first = np.zeros(len(points), bool), None
        for index, (row, point) in enumerate(zip(data, points, strict=True)):
            try:
                vector = np.ravel(np.asarray(self._simulate(point, rng), float))
            except OSError, MemoryError:
                raise  # a fault of the machine says nothing about the parameters
            except Exception as error:
                # The rest are still tried, to say how often and where it happens.
                raised[index], first = True, first or error
                continue
            if len(vector) != len(row):
                raise ModelError(f"{self.name!r} simulated {len(vector)} numbers at {point}; the data have {len(row)}.")
            row[:] = vector
        if first is not None:
            place = traceback.extract_tb(first.__traceback__)[-1]
            raise ModelError(
                f"{self.name!r} raised an error in {raised.sum():,} of {len(points):,} simulations, with "
                f"{where(values, raised)}. The first, at {points[raised.argmax()]}, was {type(first).__name__}: "
                f"{first} (in {place.name}, line {place.lineno}). Mend the simulator, or keep the parameters and "
                "their priors to values that it can take."
            ) from first
        return data

    def allows(self, values: Mapping[str, np.ndarray]) -> Any:
        """Which of the values the model can take. The others have a prior of 0."""
        return True

    def features(self, data: np.ndarray, observed: Observed) -> np.ndarray:
        return data if self._summaries is None else np.array([np.ravel(self._summaries(row)) for row in data], float)

    def distances(self, features: np.ndarray, wanted: np.ndarray, observed: Observed) -> np.ndarray | None:
        """None if the model has no distance of its own."""
        return None if self.distance is None else np.array([self.distance(row, wanted) for row in features], float)

    def quantities(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Derived from the parameters."""
        return {}

    def _describable(self) -> Collection[str]:
        values = {each.name: each.value for each in self.parameters}  # `defaults` would leave a trace in a fingerprint
        return [*values, *self.quantities(values)]

    def simulated_table(
        self, values: Mapping[str, float], table: Table | None, origin: datetime.date | None, rng: np.random.Generator
    ) -> pd.DataFrame:
        observed = self.read(table)
        (data,) = self.simulate({name: np.array([value]) for name, value in values.items()}, observed, rng)
        return self.as_table(data, observed)

    def as_table(self, data: np.ndarray, observed: Observed) -> pd.DataFrame:
        return pd.DataFrame({"value": data})

    def require(self, table: Table | None) -> Table:
        if table is None:
            raise InputError(f"Model {self.name!r} needs data: set data.file or give --data.")
        return table
