"""Runs Markov chains side by side, in journalled segments, with one proposal that they tune together."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit.cautions import Caution
from epifit.inference.metropolis import Walk
from epifit.job.context import Child, Context
from epifit.job.unknowns import Unknowns
from epifit.runtime.tasks import Plan, Task, all_of
from epifit.sampling.movement import check_movement
from epifit.settings import Count, Settings

WARMUP_SEGMENTS = 16

Segment = Callable[[str, dict[str, Any], Walk, int, bool], Task]
"""From a key, a chain's state, the walk, the iterations, and whether they are kept.

The task returns the new `state`, its `draws` by iteration and parameter, and its `acceptance`.
"""


class Chains(Settings):
    chains: Count = 4
    warmup: Count = 2000
    draws: Count = 10_000
    segment: Count = 1000

    @property
    def iterations(self) -> int:
        return self.chains * (self.warmup + self.draws)


@dataclass
class Sampler:
    key: str
    states: list[dict[str, Any]]
    walk: Walk
    wanted_acceptance: float

    def __post_init__(self) -> None:
        self._history: list[np.ndarray] = []

    def warm_up(self, segment: Segment, settings: Chains, segments: int) -> Plan[None]:
        for _ in range(segments):
            key = f"{self.key}/warmup{len(self._history)}"
            results = yield from self._advance(segment, key, max(settings.warmup // WARMUP_SEGMENTS, 1), False)
            self._history.append(np.stack([result["draws"] for result in results]))
            recent = np.concatenate(self._history[len(self._history) // 2 :], axis=1)
            acceptance = float(np.mean([result["acceptance"] for result in results]))
            self.walk = self.walk.adapted(recent, acceptance, self.wanted_acceptance)

    @property
    def means(self) -> np.ndarray:
        """By chain and parameter, over the later half of the warm-up."""
        return np.asarray(np.concatenate(self._history[len(self._history) // 2 :], axis=1).mean(axis=1))

    def sample(self, segment: Segment, settings: Chains) -> Plan[list[list[dict[str, Any]]]]:
        """Results by chain and segment."""
        rounds = []
        for number in range(math.ceil(settings.draws / settings.segment)):
            size = min(settings.segment, settings.draws - number * settings.segment)
            rounds.append((yield from self._advance(segment, f"{self.key}/{number}", size, True)))
        return [list(chain) for chain in zip(*rounds, strict=True)]

    def settle(self, segment: Segment, settings: Chains) -> Plan[None]:
        """A further segment of warm-up, from which the proposal does not learn."""
        yield from self._advance(segment, f"{self.key}/settle", max(settings.warmup // WARMUP_SEGMENTS, 1), False)

    def check_movement(self, names: list[str], chains: list[list[dict[str, Any]]], remedy: str) -> list[Caution]:
        """Raises if a chain is stuck. `chains` is what `sample` returned."""
        return check_movement(names, np.concatenate(self._history, axis=1), _stacked(chains), remedy)

    def _advance(self, segment: Segment, key: str, size: int, keep: bool) -> Plan[list[dict[str, Any]]]:
        results = yield from all_of(
            [segment(f"{key}/{n}", state, self.walk, size, keep) for n, state in enumerate(self.states)]
        )
        self.states = [result["state"] for result in results]
        return results


def first_walk(known: Unknowns) -> Walk:
    rulers = known.for_chains().rulers
    return Walk(np.diag([axis.walk if rulers[axis.name].scale == "linear" else 0.1 for axis in known.space]) ** 2)


def _stacked(chains: list[list[dict[str, Any]]]) -> np.ndarray:
    return np.stack([np.concatenate([part["draws"] for part in chain]) for chain in chains])


def collect(
    context: Context, known: Unknowns, chains: list[list[dict[str, Any]]]
) -> tuple[dict[str, np.ndarray], float]:
    """Each parameter's values by chain and draw, and the acceptance rate. Each chain gets a tracking run."""
    values = known.for_chains().inferred(_stacked(chains))
    rates = [np.average([p["acceptance"] for p in chain], weights=[len(p["draws"]) for p in chain]) for chain in chains]
    for number, rate in enumerate(rates):
        context.record(
            Child(f"chain {number + 1}", {}, {"acceptance": rate} | {n: v[number].mean() for n, v in values.items()})
        )
    return values, float(np.mean(rates))
