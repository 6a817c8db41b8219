"""The sampler's coordinates: each parameter's normal score, on which any prior is a standard normal.

The coordinates fall into blocks. The first holds the parameters that all the data share. In a panel whose units have
parameters of their own, a block for each unit follows.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epifit.errors import InputError
from epifit.inference.rulers import JointPrior, Ruler
from epifit.job.unknowns import Unknowns
from epifit.language.evaluate import names_in
from epifit.language.spec import ModelSpec
from epifit.language.units import units_of

_REDRAWS, _FEWEST_ALLOWED = 1000, 0.5
_BATCH, _MOST_BATCHES, _UNIT_DRAWS, _WANTED_ERROR = 50_000, 40, 500, 0.005


@dataclass(frozen=True, eq=False)
class Chart:
    spec: ModelSpec
    known: Unknowns

    @cached_property
    def joint(self) -> JointPrior:
        rulers = {a.name: Ruler(self.known.priors[a.name], "score", a.parameter.domain.whole) for a in self.known.space}
        return JointPrior(rulers, self.known.values, self.spec.allows if self.spec.requirements else None)

    @property
    def names(self) -> list[str]:
        return list(self.joint.rulers)

    @cached_property
    def block_of(self) -> np.ndarray:
        """For each coordinate."""
        return np.asarray(units_of(self.spec).owners(self.names) + 1)

    @cached_property
    def blocks(self) -> list[np.ndarray]:
        count = 1 + units_of(self.spec).count * bool(self.block_of.any())
        return [np.flatnonzero(self.block_of == block) for block in range(count)]

    def log_priors(self, points: np.ndarray) -> np.ndarray:
        """By point and block, before the requirements cut the priors off."""
        each = -0.5 * (np.square(points) + math.log(2 * math.pi))
        return np.column_stack([each[:, block].sum(axis=1) for block in self.blocks])

    def by_unit(self, holds: np.ndarray) -> np.ndarray:
        """From points by coordinate to points by unit: whether it holds of all that the unit reads."""
        shared, *own = (holds[:, block].all(axis=1, keepdims=True) for block in self.blocks)
        return np.asarray(shared & (np.hstack(own) if own else np.full(units_of(self.spec).count, True)))

    def allowed(self, points: np.ndarray) -> np.ndarray:
        """By point and unit."""
        read = names_in(*(each.holds for each in self.spec.requirements))
        own = {name: r.value(points[:, k]) for k, (name, r) in enumerate(self.joint.rulers.items()) if name in read}
        with np.errstate(all="ignore"):
            return units_of(self.spec).allow(self.known.values | own, len(points))

    def first_points(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """From the priors. In a panel, a unit that breaks a requirement mostly draws again by itself."""
        points = rng.standard_normal((size, len(self.names)))
        left = np.arange(size)
        for attempt in range(_REDRAWS):
            broken = ~self.allowed(points[left])
            left, broken = left[broken.any(axis=1)], broken[broken.any(axis=1)]
            if not len(left):
                break
            is_whole = len(self.blocks) == 1 or attempt % 20 == 19
            again = is_whole | np.c_[np.full(len(left), False), broken][:, self.block_of]
            points[left] = np.where(again, rng.standard_normal(again.shape), points[left])
        if len(left) > _FEWEST_ALLOWED * size:
            raise InputError(
                f"Under 1 in {_REDRAWS:,} draws from the priors meet the model's requirements. "
                "Give priors that lie where the requirements hold."
            )
        return points

    def log_allowed_share(self, rng: np.random.Generator) -> tuple[float, float]:
        """How much of the priors' weight meets the requirements, and the standard error of that logarithm.

        Given the shared parameters, a panel's units meet theirs independently, so their shares are multiplied.
        """
        if not self.spec.requirements:
            return 0.0, 0.0
        inner, shares = _UNIT_DRAWS if len(self.blocks) > 1 else 1, np.empty(0)
        for _ in range(_MOST_BATCHES):
            points = rng.standard_normal((_BATCH // inner, inner, len(self.names)))
            points[:, :, self.blocks[0]] = points[:, :1, self.blocks[0]]
            allowed = self.allowed(points.reshape(_BATCH, -1)).reshape(_BATCH // inner, inner, -1)
            shares = np.r_[shares, allowed.mean(axis=1).prod(axis=1)]
            if shares.any() and (error := shares.std() / shares.mean() / math.sqrt(len(shares))) < _WANTED_ERROR:
                break
        return (math.log(shares.mean()), float(error)) if shares.any() else (math.nan, math.inf)
