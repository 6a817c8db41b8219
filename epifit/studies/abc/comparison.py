"""What ABC compares: a simulator with its data, its features and its distance."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epifit.data.tables import Table
from epifit.errors import InputError, ModelError
from epifit.fingerprint import Fingerprint, fingerprint
from epifit.inference.abc import NORMS
from epifit.inference.simulate import require_samplers, simulate
from epifit.job.context import Context
from epifit.job.problem import Target
from epifit.language.builder import Model
from epifit.simulator import Observed, Simulator
from epifit.studies.abc.settings import Abc


class Compartmental(Simulator):
    """A `Model` as a simulator: its vector is every observation that the data hold.

    A range is one number in the vector, and so is a simulated value that falls within that row's range.
    """

    def __init__(self, target: Target) -> None:
        require_samplers(target.spec)
        self._spec, self._series = target.spec, target.series.with_stand_ins()
        self._ranges = target.series.ranges
        self.name, self.parameters = target.spec.name, target.spec.parameters
        self._summaries = self.distance = None
        informative = target.series.informative(target.spec)
        self._used = {name: informative & ~np.isnan(values) for name, values in self._series.observed.items()}

    def read(self, table: Any = None) -> Observed:
        values = np.concatenate([self._series.observed[name][used] for name, used in self._used.items()])
        return Observed(
            values,
            [f"{n} {self._series.times[row]:g}" for n, used in self._used.items() for row in np.flatnonzero(used)],
        )

    def simulate(self, values: Mapping[str, np.ndarray], observed: Observed, rng: np.random.Generator) -> np.ndarray:
        drawn = simulate(self._spec, self._series, values, len(next(iter(values.values()))), rng).observed
        for name, ends in self._ranges.items():
            is_within = (ends[:, 0] <= drawn[name]) & (drawn[name] <= ends[:, 1])
            drawn[name] = np.where(is_within, self._series.observed[name], drawn[name])
        return np.hstack([drawn[name][:, used] for name, used in self._used.items()])

    def allows(self, values: Mapping[str, np.ndarray]) -> Any:
        return self._spec.allows(values)

    def quantities(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return self._spec.quantity_draws(values, self._series.final_time)


@dataclass(frozen=True, eq=False)
class Comparison:
    """`distance` is a norm's name, a user's function, or None for the model's own."""

    model: Simulator
    observed: Observed
    distance: str | Callable[[np.ndarray, np.ndarray], float] | None
    fingerprint: Fingerprint

    def prepare(self) -> None:
        pass

    @cached_property
    def wanted(self) -> np.ndarray:
        return np.asarray(self.model.features(self.observed.values[None], self.observed)[0])

    @cached_property
    def labels(self) -> list[str]:
        if np.array_equal(self.wanted, self.observed.values):
            return [f"value {label!r}" for label in self.observed.labels]
        return [f"summary {number}" for number in range(1, len(self.wanted) + 1)]

    @property
    def aim(self) -> np.ndarray:
        """The real data's summaries."""
        return self.wanted

    @property
    def is_scalable(self) -> bool:
        return isinstance(self.distance, str)

    def are_sound(self, data: np.ndarray, features: np.ndarray) -> np.ndarray:
        return np.asarray(np.isfinite(data).all(axis=1) & np.isfinite(features).all(axis=1))

    def summarise(self, data: np.ndarray, features: np.ndarray) -> np.ndarray:
        """What a distance is taken between."""
        return features

    def distances(
        self, summaries: np.ndarray, spreads: np.ndarray | float = 1.0, aim: np.ndarray | None = None
    ) -> np.ndarray:
        aim = self.aim if aim is None else aim
        if callable(self.distance):
            return np.array([self.distance(row, aim) for row in summaries], float).reshape(len(summaries))
        if self.distance is not None:
            return np.asarray(np.linalg.norm((summaries - aim) / spreads, NORMS[self.distance], axis=1))
        return np.asarray(self.model.distances(summaries, aim, self.observed)).reshape(len(summaries))

    def offsets(self, features: np.ndarray) -> np.ndarray:
        """Features as they are stored for learning. Taken from the data's, they keep their digits where it matters."""
        with np.errstate(over="ignore"):
            return np.asarray(features - np.where(np.isfinite(self.wanted), self.wanted, 0), np.float32)


def have_failed(data: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Learning takes a NaN feature of sound data as missing. Real data are finite, so the rest cannot be like them."""
    is_finite = np.isfinite(features)
    return np.asarray(~is_finite.any(axis=1) | ~(is_finite.all(axis=1) | np.isfinite(data).all(axis=1)))


def read_model(context: Context) -> tuple[Simulator, Table | None, Any]:
    """The job's model as a simulator, the table that it reads, and what its code is known by."""
    model, table = context.model, None
    if isinstance(model, Model):
        context.problem.require_observations()
        model = Compartmental(context.problem.target)
    elif isinstance(model, Simulator):
        table = context.table
    else:
        raise InputError(f"Model {model.name!r} cannot be fitted by ABC; its study is {model.study!r}.")
    return model, table, context.problem.target if context.has_problem else context.model_fingerprint


def read_comparison(context: Context, settings: Abc) -> Comparison:
    def read() -> Comparison:
        model, table, known_by = read_model(context)
        code = fingerprint(known_by, settings.distance)  # before any of the user's code runs
        observed = model.read(table)
        own = Comparison(model, observed, None, fingerprint(code, observed.values, observed.design))
        unusable = np.count_nonzero(~np.isfinite(own.wanted))
        if unusable and (not settings.learns or unusable == len(own.wanted)):
            raise ModelError(
                f"{unusable} of {len(own.wanted)} summaries of the observed data are NaN or infinite, so no simulation "
                "can come near them. Choose summaries that these data have."
            )
        if settings.learns or settings.distance or model.distances(own.wanted[None], own.wanted, observed) is None:
            return dataclasses.replace(own, distance=settings.distance or "euclidean")
        return own

    return context.read("abc", read)
