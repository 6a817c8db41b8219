"""A panel's parameters in blocks: the shared ones, and each unit's own. A unit's likelihood reads only two of them.

So one filter of the panel tries a new value in every unit at once, and the points that it takes to climb
do not grow in number with the units.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from epifit.inference.ascent.gauge import REPLICATES, Asking, Effort, Gauge
from epifit.inference.ascent.terrain import Chart, Terrain, triangular
from epifit.inference.space import Space
from epifit.inference.surface import Allowed
from epifit.language.spec import ModelSpec

# Up to so many parameters, or with so few more than one unit has, the ordinary ascent is as quick, and sees more.
_FEW, _FEW_MORE = 8, 2
# Of an ordinary ascent's noise, the share that a unit may have.
_UNIT_NOISE = 1 / 3
_COLLAPSING_VARIANCE = 9.0


def is_climbed_apart(space: Space) -> bool:
    owners = [axis.parameter.unit for axis in space if axis.parameter.unit is not None]
    return len(space) > _FEW and len(owners) - int(np.bincount(owners, minlength=1).max()) > _FEW_MORE


def climbed_apart(space: Space) -> np.ndarray:
    """Which parameters are the own ones of units that are climbed apart."""
    return np.array([axis.parameter.unit is not None for axis in space], bool) & is_climbed_apart(space)


@dataclass(frozen=True, eq=False)
class Blocks:
    """Indexes into the space. `own` has some, or none, for each unit."""

    shared: np.ndarray
    own: list[np.ndarray]

    @classmethod
    def of(cls, spec: ModelSpec, space: Space) -> Blocks:
        owners = np.array([-1 if axis.parameter.unit is None else axis.parameter.unit for axis in space], int)
        return cls(np.flatnonzero(owners < 0), [np.flatnonzero(owners == unit) for unit in range(len(spec.units))])

    @property
    def most_own(self) -> int:
        return max(map(len, self.own))

    def mixed(self, points: np.ndarray, chosen: np.ndarray, base: np.ndarray) -> np.ndarray:
        """`base`, with each unit's own parameters from the point that is chosen for it."""
        point = base.copy()
        for own, index in zip(self.own, chosen, strict=True):
            point[own] = points[index, own]
        return point


@dataclass(frozen=True, eq=False)
class Frame:
    """A terrain in blocks. A unit's best own values move by its `pull` times the shared step, and have its `root`."""

    blocks: Blocks
    chart: Chart
    root: np.ndarray
    pulls: list[np.ndarray]
    roots: list[np.ndarray]

    @classmethod
    def of(cls, blocks: Blocks, terrain: Terrain) -> Frame:
        whitening, shared = np.linalg.inv(terrain.root), blocks.shared
        roots = [np.linalg.inv(np.linalg.qr(whitening[:, own], mode="r")) for own in blocks.own]
        pulls = [
            -root @ root.T @ whitening[:, own].T @ whitening[:, shared]
            for own, root in zip(blocks.own, roots, strict=True)
        ]
        return cls(blocks, terrain.chart, triangular(terrain.root[shared]), pulls, roots)

    def terrain(self, roughness: float) -> Terrain:
        root, shared = np.zeros((len(self.chart.space),) * 2), self.blocks.shared
        root[np.ix_(shared, shared)] = self.root
        for own, pull, own_root in zip(self.blocks.own, self.pulls, self.roots, strict=True):
            root[np.ix_(own, shared)], root[np.ix_(own, own)] = pull @ self.root, own_root
        return Terrain(self.chart, root, roughness=roughness)

    def pulled(self, shared_steps: np.ndarray) -> np.ndarray:
        """Steps of all the parameters, in which each unit's own follow the shared ones."""
        steps = np.zeros((*shared_steps.shape[:-1], len(self.chart.space)))
        steps[..., self.blocks.shared] = shared_steps
        for own, pull in zip(self.blocks.own, self.pulls, strict=True):
            steps[..., own] = shared_steps @ pull.T
        return steps


class UnitGauge(Gauge):
    """It is sent log-likelihoods by point and unit. The particles go by a unit's noise, and so not by their number."""

    def __init__(self, effort: Effort, allowed: Allowed, roughness: float) -> None:
        units = len(allowed.spec.units)
        effort = dataclasses.replace(effort, noise=_UNIT_NOISE * effort.noise * math.sqrt(units))
        super().__init__(effort, allowed, allowed.spec.has_exact_likelihood, roughness)
        self._by_unit = np.full(units, self.roughness / units)

    @property
    def noises(self) -> np.ndarray:
        """By unit. Few replicates measure each, so they are drawn towards the typical one."""
        return np.sqrt((self._by_unit + np.median(self._by_unit)) / 2 / self.particles)

    def look_around(self, centre: np.ndarray, points: np.ndarray) -> Asking[tuple[np.ndarray, np.ndarray]]:
        count, particles = 1 if self._is_free else REPLICATES, self.particles
        logliks = yield from self.look(np.r_[np.tile(centre, (count, 1)), points])
        here = logliks[:count]
        if not self._is_free:
            variances = np.var(np.where(np.isfinite(here), here, 0), axis=0, ddof=1)
            seen = particles * np.where(np.isfinite(here).all(axis=0), variances, _COLLAPSING_VARIANCE)
            # Noise falls steeply on the way up, so an old measure that is far higher is dropped.
            self._by_unit = np.where(self._by_unit < 8 * seen, (self._by_unit + seen) / 2, seen)
            self.roughness = float(self._by_unit.sum())
        return here, logliks[count:]
