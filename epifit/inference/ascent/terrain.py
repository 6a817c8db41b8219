"""What is known of a likelihood near a point: the scales on which it is nearest to a quadratic, and its widths."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from epifit.inference.space import Axis, Space

_Map = Callable[[Any], Any]

# Each has the map to it, the map back, and the slope of the map back at a value. A likelihood that levels off towards
# 0 is a shelf on the log scale and a slope on the linear one; one that levels off upwards is so on the inverse one.
SCALES: dict[str, tuple[_Map, _Map, _Map]] = {
    "linear": (np.positive, np.positive, np.ones_like),
    "root": (np.sqrt, np.square, lambda value: 2 * np.sqrt(value)),
    "log": (np.log, np.exp, np.positive),
    "inverse": (lambda value: -1 / value, lambda scaled: -1 / scaled, np.square),
    "logit": (special.logit, special.expit, lambda value: value * (1 - value)),
}
_WIDEST_LOG = 3.0
# Above this tilt the top is a ridge, which may bend out of a quadratic's sight.
TILTED = 4.0


def scales_for(axis: Axis) -> list[str]:
    """The one to try first, then the others."""
    own = axis.parameter.domain.scale
    if own == "linear" or axis.limits[0] <= 0:
        return ["linear"]
    return list(dict.fromkeys(["linear" if axis.parameter.domain.whole else own, own, "log", "root", "linear"]))


@dataclass(frozen=True)
class Chart:
    """A scale for each parameter. Points have the parameters along their last axis."""

    space: Space
    scales: tuple[str, ...]

    @classmethod
    def usual(cls, space: Space) -> Chart:
        return cls(space, tuple(scales_for(axis)[0] for axis in space))

    @cached_property
    def whole(self) -> np.ndarray:
        return np.array([axis.parameter.domain.whole for axis in self.space], bool)

    @cached_property
    def limits(self) -> np.ndarray:
        return np.array([axis.limits for axis in self.space], float).reshape(-1, 2).T

    @cached_property
    def box(self) -> np.ndarray:
        """The lowest and the highest corner."""
        return self.forward(self.limits)

    @cached_property
    def widest(self) -> np.ndarray:
        """The width given to a parameter that the data say nothing of."""
        thirds = (self.box[1] - self.box[0]) / 3
        return np.where([scale.startswith("log") for scale in self.scales], np.minimum(thirds, _WIDEST_LOG), thirds)

    def forward(self, points: np.ndarray) -> np.ndarray:
        return self._apply(0, points)

    def back(self, scaled: np.ndarray) -> np.ndarray:
        """Within the ranges, and rounded where a parameter is."""
        points = np.clip(self._apply(1, np.clip(scaled, *self.box)), *self.limits)
        points = np.where(
            scaled <= self.box[0], self.limits[0], np.where(scaled >= self.box[1], self.limits[1], points)
        )
        return np.where(self.whole, np.rint(points) + 0.0, points)

    def slopes(self, point: np.ndarray) -> np.ndarray:
        return self._apply(2, point)

    def with_scale(self, index: int, scale: str) -> Chart:
        return Chart(self.space, (*self.scales[:index], scale, *self.scales[index + 1 :]))

    def part(self, kept: np.ndarray) -> Chart:
        return self.of(np.flatnonzero(kept))

    def of(self, indexes: Sequence[int] | np.ndarray) -> Chart:
        return Chart(Space(tuple(self.space.axes[k] for k in indexes)), tuple(self.scales[k] for k in indexes))

    def _apply(self, which: int, points: np.ndarray) -> np.ndarray:
        mapped = np.empty(points.shape)
        for index, scale in enumerate(self.scales):
            mapped[..., index] = SCALES[scale][which](points[..., index])
        return mapped


def triangular(root: np.ndarray) -> np.ndarray:
    """A lower triangular root of `root @ root.T`, which is itself too ill-conditioned to factorise."""
    lower = np.transpose(np.linalg.qr(root.T, mode="r"))
    return np.asarray(lower * np.where(np.diag(lower) < 0, -1, 1))


@dataclass(frozen=True, eq=False)
class Terrain:
    """The log-likelihood falls by |u|²/2 over a step of `root @ u` on the chart, at least as far as |u| = 2 `reach`.

    `roughness` is a filter's variance times its particles.
    """

    chart: Chart
    root: np.ndarray
    reach: float = 1.0
    roughness: float = math.nan

    @property
    def widths(self) -> np.ndarray:
        """Standard errors, on the chart."""
        return np.asarray(np.linalg.norm(self.root, axis=1))

    @property
    def widths_alone(self) -> np.ndarray:
        """How far each parameter can move while the others stay."""
        return np.asarray(1 / np.linalg.norm(np.linalg.inv(self.root), axis=0))

    @property
    def tilts(self) -> np.ndarray:
        """How many times as far each parameter can move when the others follow."""
        return np.asarray(self.widths / self.widths_alone)

    @property
    def correlations(self) -> np.ndarray:
        unit = self.root / self.widths[:, None]
        return np.asarray(unit @ unit.T)

    def holding(self, held: np.ndarray) -> tuple[Terrain, np.ndarray]:
        """The others' terrain when these parameters are held, and how far their best values move with each of them."""
        count, lower = int(held.sum()), triangular(np.r_[self.root[held], self.root[~held]])
        pull = np.linalg.solve(lower[:count, :count].T, lower[count:, :count].T).T
        return dataclasses.replace(self, chart=self.chart.part(~held), root=lower[count:, count:]), pull

    def on(self, chart: Chart, point: np.ndarray) -> Terrain:
        root = self.root * (self.chart.slopes(point) / chart.slopes(point))[:, None]
        return dataclasses.replace(self, chart=chart, root=root)

    def stored(self) -> dict[str, Any]:
        return {"scales": self.chart.scales, "root": self.root, "reach": self.reach, "roughness": self.roughness}

    @classmethod
    def restored(cls, space: Space, stored: Mapping[str, Any]) -> Terrain:
        scales: Sequence[str] = stored["scales"]
        return cls(Chart(space, tuple(scales)), np.array(stored["root"]), stored["reach"], stored["roughness"])
