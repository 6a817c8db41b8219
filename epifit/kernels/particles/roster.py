"""Which parameters differ between a swarm's particles, and which of them the unit at hand needs.

The compiled loop holds the shared ones and those of one unit, and resamples only these. The other units' own
parameters wait here, in the order in which their unit left them (Wheeler, Abkemeier and Ionides 2025).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from epifit.kernels.particles.loop import SCALES, Buffers
from epifit.language.parameters import Scale
from epifit.language.units import Units

_TO_SCALE = {"linear": np.positive, "log": np.log, "logit": special.logit}
_FROM_SCALE = {"linear": np.positive, "log": np.exp, "logit": special.expit}


@dataclass(frozen=True)
class Walker:
    """A parameter that differs between particles. Its bounds are on its scale."""

    name: str
    scale: Scale = "linear"
    low: float = -math.inf
    high: float = math.inf


class Roster:
    """`members` is by particle and walker. A slot is a walker of the compiled loop, which `names` names."""

    def __init__(self, units: Units, walkers: Sequence[Walker], particles: int) -> None:
        self._units, self._walkers = units, walkers
        self.names, self.slots = units.slots(walker.name for walker in walkers)
        self._owners = units.owners(walker.name for walker in walkers)
        self.members = np.zeros((particles, len(walkers)), order="F")

    def _acting(self, unit: int) -> np.ndarray:
        return np.flatnonzero((self._owners == unit) | (self._owners < 0))

    def hand_over(self, unit: int, values: Mapping[str, float], buffers: Buffers) -> np.ndarray:
        """Sets the slots up for the unit, and returns them by particle. A slot that the unit fixes holds its value."""
        held = np.empty((len(self.members), len(self.names)))
        held[:] = [values[name] for name in self.names]
        buffers.walker_scales[:] = SCALES["linear"]
        for column in self._acting(unit):
            walker, slot = self._walkers[column], self.slots[column]
            buffers.walker_scales[slot], buffers.walker_bounds[slot] = SCALES[walker.scale], (walker.low, walker.high)
            held[:, slot] = self.members[:, column]
        return held

    def take_back(self, unit: int, held: np.ndarray) -> None:
        acting = self._acting(unit)
        self.members[:, acting] = held[:, self.slots[acting]]

    def replace_forbidden(self, unit: int, values: Mapping[str, float]) -> None:
        """Shared values have moved since the unit last ran, and a particle's pair may now break a requirement.

        It becomes a copy of one that does not or, if all do, takes the unit's `values`.
        """
        acting = [
            (column, self.names[self.slots[column]], self._walkers[column].scale) for column in self._acting(unit)
        ]
        natural = {name: _FROM_SCALE[scale](self.members[:, column]) for column, name, scale in acting}
        is_allowed = np.broadcast_to(self._units.spec.allows({**values, **natural}), len(self.members))
        for column, name, scale in acting:
            allowed = self.members[is_allowed, column] if is_allowed.any() else _TO_SCALE[scale](values[name])
            self.members[~is_allowed, column] = np.resize(allowed, np.sum(~is_allowed))
