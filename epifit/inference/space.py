"""The parameters being estimated: their ranges, scales and random walks."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from epifit.inference.sobol import sobol_points
from epifit.language.parameters import Parameter

_BOUND_MARGIN, _BOUND_WIDTHS = 0.02, 0.25
_NEAREST_TO_0, _NEAREST_TO_1 = 1e-18, 1e-14
_EVEN_FROM, _DECADES = 0.05, 5


@dataclass(frozen=True)
class Axis:
    """One estimated parameter. It stays within `low` and `high`; `walk` is IF2's step on the search scale."""

    parameter: Parameter
    low: float
    high: float
    walk: float

    @property
    def name(self) -> str:
        return self.parameter.name

    @property
    def bounds(self) -> tuple[float, float]:
        """On the search scale, and wide enough that a rounded parameter's ends are as likely as the rest."""
        domain = self.parameter.domain
        margin = 0.499 if domain.whole else 0
        low, high = domain.to_search_scale(np.array([max(self.low - margin, domain.low), self.high + margin]))
        return float(low), float(high)

    @property
    def limits(self) -> tuple[float, float]:
        """The range, but a hair inside an end that is infinitely far on the search scale."""
        low, high = self.bounds
        return (
            self.low if math.isfinite(low) else self.high * _NEAREST_TO_0,
            self.high if math.isfinite(high) else 1 - _NEAREST_TO_1,
        )

    def at(self, fraction: np.ndarray) -> np.ndarray:
        """Values that far across the range, on the search scale.

        Where that has no end they are even on the natural one, and from 0 the lowest quarter go down by decades.
        """
        low, high = self.bounds
        if math.isfinite(high - low):
            return np.asarray(self.parameter.domain.from_search_scale(low + fraction * (high - low)))
        share = fraction
        if not math.isfinite(low):
            near_0 = _EVEN_FROM * 10 ** (_DECADES * (4 * fraction - 1))
            share = np.where(fraction < 0.25, near_0, np.interp(fraction, [0.25, 1], [_EVEN_FROM, 1]))
        return np.asarray(self.low + np.minimum(share, 1 - 1e-3) * (self.high - self.low))

    def bound_reached(self, value: float, width: float = math.inf) -> float | None:
        """The end that the value lies on. `width` is how far it can move before the likelihood falls."""
        if self.parameter.domain.whole:
            return next((end for end in (self.low, self.high) if value == end), None)
        near = self.at(np.array([_BOUND_MARGIN, 1 - _BOUND_MARGIN]))
        if not math.isfinite(self.bounds[0]) and math.isfinite(width):
            near[0] = _BOUND_MARGIN * self.high
        end = self.low if value <= near[0] else self.high if value >= near[1] else None
        return end if end is not None and abs(value - end) <= _BOUND_WIDTHS * width else None


def default_walk(parameter: Parameter, low: float, high: float, rows: int = 100) -> float:
    """Larger for a parameter that is perturbed once a pass, or over few rows, so that it can travel as far."""
    if parameter.domain.scale != "linear":
        return 0.2 if parameter.initial else max(0.02, 0.18 / math.sqrt(rows))
    walk = (high - low) / (40 if parameter.initial else 200)
    return max(walk, 1.0) if parameter.domain.whole and parameter.initial else walk


@dataclass(frozen=True)
class Space:
    axes: tuple[Axis, ...] = ()

    def __iter__(self) -> Iterator[Axis]:
        return iter(self.axes)

    def __len__(self) -> int:
        return len(self.axes)

    @property
    def names(self) -> list[str]:
        return [axis.name for axis in self]

    def axis(self, name: str) -> Axis:
        return self.axes[self.names.index(name)]

    def without(self, *names: str) -> Space:
        return dataclasses.replace(self, axes=tuple(axis for axis in self if axis.name not in names))

    def to_vector(self, point: Mapping[str, float]) -> np.ndarray:
        """On the search scale, moved inside the ranges if need be."""
        inside = [np.clip(point[axis.name], *axis.limits) for axis in self]
        return np.array([axis.parameter.domain.to_search_scale(x) for axis, x in zip(self, inside, strict=True)])

    def to_point(self, vector: np.ndarray) -> dict[str, float]:
        """As the model sees it, rounded where a parameter is."""
        return {
            axis.name: axis.parameter.domain.snap(axis.parameter.domain.from_search_scale(x))
            for axis, x in zip(self, vector, strict=True)
        }

    def to_values(self, vectors: np.ndarray) -> np.ndarray:
        """By point and parameter, not rounded."""
        return np.column_stack([a.parameter.domain.from_search_scale(x) for a, x in zip(self, vectors.T, strict=True)])

    def row(self, point: Mapping[str, float]) -> np.ndarray:
        """The values as the model sees them, moved inside the ranges if need be."""
        return np.array([axis.parameter.domain.snap(np.clip(point[axis.name], *axis.limits)) for axis in self])

    def named(self, row: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, map(float, row), strict=True))

    def with_walks(self, walks: Iterable[float]) -> Space:
        return Space(tuple(dataclasses.replace(axis, walk=float(w)) for axis, w in zip(self, walks, strict=True)))

    def sobol(self, size: int, rng: np.random.Generator) -> list[dict[str, float]]:
        """A scrambled Sobol design over the ranges."""
        if not self.axes or not size:
            return [{} for _ in range(size)]
        fractions = sobol_points(len(self), size, rng)
        columns = [axis.at(column) for axis, column in zip(self, fractions.T, strict=True)]
        return [dict(zip(self.names, map(float, row), strict=True)) for row in zip(*columns, strict=True)]
