"""Likelihoods for a whole population in one round, and the number of particles that they need."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epifit.errors import InputError
from epifit.job.problem import Target
from epifit.kernels.particles.swarm import whole_blocks
from epifit.runtime.tasks import Plan, Task, all_of, attempt
from epifit.sampling.smc.chart import Chart
from epifit.sampling.smc.settings import Smc
from epifit.sampling.smc.tasks import IMPOSSIBLE, explain_collapse, filter_points, states_in

FEWEST_PARTICLES, _FASTEST_GROWTH = 64, 8
# The workers have no say in how a round is split, since that decides the random numbers. Work is rows times particles.
_ENOUGH_TASKS, _LEAST_WORK, _WORK_OF_A_CALL, _WORK_OF_AN_EXACT_ROW = 500, 300_000, 2000, 64
# How many points are filtered twice, and the most that one of them adds to the variance.
_ROUGH_PAIRS, _ROUGH_CAP, _PAIRS, _CAP = 64, 3.0, 100, 8.0
# While the population explores, it needs only to keep moving.
_ROUGH_TOLERATED, _ROUGH_WANTED = 1.3, 0.9
# Beyond so many particles, what needs less than the whole population does with a share of it.
CHEAP_PARTICLES, _LEAST_FOR_EVIDENCE = 512, 0.1
_AFFORDABLE_PARTICLES, _SHARE_FOR_EVIDENCE = 20_000, 0.4


@dataclass(frozen=True)
class Filtered:
    """`logliks` is by point and unit, and `states` by those, particle and state."""

    logliks: np.ndarray
    states: np.ndarray


@dataclass
class Filters:
    """Keeps the particles in use, and a row of `rounds` for each round."""

    target: Target
    chart: Chart
    settings: Smc
    key: str
    rng: np.random.Generator
    """For the driver's own draws."""
    is_for_evidence: bool = False
    """That alone needs fewer draws than a posterior does."""
    particles: int = 0
    fewest: int = FEWEST_PARTICLES
    stage: str = ""
    temperature: float = 0.0
    rounds: list[dict[str, Any]] = field(default_factory=list)
    first_failure: str | None = None

    def __post_init__(self) -> None:
        self.use(FEWEST_PARTICLES)

    @property
    def wanted_draws(self) -> int:
        """Their effective number."""
        share = max(CHEAP_PARTICLES / self.particles, _LEAST_FOR_EVIDENCE) if self.is_for_evidence else 1
        return min(max(int(share * self.settings.population), 100), self.settings.population)

    @property
    def affordable_draws(self) -> float:
        """Where the noise would need more, a rougher answer with its errors serves better than hours of filtering."""
        share = _SHARE_FOR_EVIDENCE if self.is_for_evidence else 1
        return share * self.settings.population * max(_AFFORDABLE_PARTICLES / self.particles, 1)

    @property
    def is_at_most(self) -> bool:
        return bool(self.settings.particles) or self.particles == 1 or self.particles >= self.settings.most_particles

    def use(self, particles: float) -> bool:
        """As near as the settings allow. Returns whether that is a change."""
        chosen, most, before = max(int(particles), self.fewest), self.settings.most_particles, self.particles
        # A last small rise to the most would not be worth drawing again for.
        chosen = self.settings.particles or (most if chosen > most / 2 else chosen)
        self.particles = 1 if self.target.spec.has_exact_likelihood else whole_blocks(chosen)
        return self.particles != before

    def use_at_least(self, particles: int) -> bool:
        """From now on."""
        self.fewest = particles
        return self.use(particles)

    def run(
        self,
        action: str,
        points: np.ndarray,
        reach: np.ndarray | float = math.inf,
        *,
        kept: int = 0,
        earlier: tuple[list[int], np.ndarray] | None = None,
    ) -> Plan[Filtered]:
        """A point out of `reach` is not filtered. `earlier` has the rows to go on from, and each point's states."""
        near = np.clip(points, -np.asarray(reach), reach)
        values, wanted = self.chart.joint.inferred(near), self.chart.by_unit(near == points) & self.chart.allowed(near)
        fixed = {name: value for name, value in self.chart.known.values.items() if name not in values}
        unit_rows = self.target.series.unit_rows
        firsts = earlier[0] if earlier else [rows.start for rows in unit_rows]
        rows = sum(each.stop - first for each, first in zip(unit_rows, firsts, strict=True))
        work = rows * (_WORK_OF_AN_EXACT_ROW if self.particles == 1 else self.particles) + _WORK_OF_A_CALL * len(firsts)
        size = max(math.ceil(len(points) / _ENOUGH_TASKS), math.ceil(_LEAST_WORK / work))
        cost, tasks = self.particles * rows / len(self.target.series), []
        for first in range(0, len(points), size):
            part = slice(first, first + size)
            own = {name: column[part] for name, column in values.items()}
            arguments: dict[str, Any] = {"fixed": fixed, "values": own}
            arguments |= {"wanted": wanted[part], "particles": self.particles, "kept": kept}
            arguments |= {"firsts": firsts, "states": earlier[1][part]} if earlier else {}
            key = f"{self.key}/{len(self.rounds)}/{first}"
            tasks.append(Task(key, filter_points, self.target, arguments, cost * len(wanted[part])))
        results = yield from all_of(tasks)
        self.first_failure = self.first_failure or next((each["cause"] for each in results if each["cause"]), None)
        failed = sum(each["failed"] for each in results)
        row = {"round": len(self.rounds) + 1, "stage": self.stage, "action": action, "temperature": self.temperature}
        row |= {"particles": self.particles, "filters": len(points), "failed": failed, "tasks": len(tasks)}
        self.rounds.append(row | {"work": cost * len(points), "longest": tasks[0].cost})
        return Filtered(
            np.concatenate([each["logliks"] for each in results]), np.concatenate([*map(states_in, results)])
        )

    def note(self, **found: float) -> None:
        """Of the latest round."""
        self.rounds[-1] |= found

    def keep_moving(self, points: np.ndarray) -> Plan[bool]:
        """Adds particles while the tempered likelihood is too noisy at these points. Returns whether it did."""
        before = self.particles
        while not self.is_at_most:
            variance = yield from self._variance(points, _ROUGH_PAIRS, _ROUGH_CAP)
            if variance <= _ROUGH_TOLERATED:
                break
            self.use(self.particles * np.clip((variance / _ROUGH_WANTED) ** 2, 2, _FASTEST_GROWTH))
        return self.particles != before

    def tune(self, points: np.ndarray) -> Plan[float]:
        """Chooses the particles for these draws from the posterior, and returns the log-likelihood's variance.

        That falls as one over the particles, but only once there are enough; so a large change is checked.
        """
        if self.particles == 1:
            return 0.0
        for _ in range(5):
            before, variance = self.particles, (yield from self._variance(points, _PAIRS, _CAP))
            self.use(before * np.clip(variance / self.settings.variance, 1 / _FASTEST_GROWTH, _FASTEST_GROWTH))
            if 0.7 < self.particles / before < 2 or self.is_at_most:
                break
        return variance * before / self.particles

    def grow_or_give_up(self, best: np.ndarray) -> Plan[None]:
        """For a population in which no point explains the data. `best` got the furthest."""
        if self.use(self.particles * _FASTEST_GROWTH):
            return
        arguments = {"values": self.chart.joint.values(best), "particles": self.particles}
        found = yield from attempt(all_of([Task(f"{self.key}/collapse", explain_collapse, self.target, arguments)]))
        cause = (found[0]["cause"] or "Most filters give 0.") if isinstance(found, list) else found.cause
        raise InputError(
            f"No point that was tried within the priors has a likelihood above 0. At the best of them: {cause} "
            "Check that row and the priors, or choose an observation law that allows for more."
        )

    def _variance(self, points: np.ndarray, pairs: int, cap: float) -> Plan[float]:
        chosen = points[self.rng.integers(len(points), size=pairs)]
        tempered = self.temperature * (yield from self.run("measure noise", np.r_[chosen, chosen])).logliks
        first, second = tempered.reshape(2, pairs, -1)
        # Two filters that both give 0 agree, but are no less in need of particles.
        is_lost = (np.minimum(first, second) <= self.temperature * IMPOSSIBLE) & (self.temperature * IMPOSSIBLE < -cap)
        by_unit = np.where(is_lost, cap, np.minimum(np.abs(first - second), math.sqrt(2 * cap)) ** 2 / 2)
        self.note(variance=(variance := float(by_unit.mean(axis=0).sum())))
        return variance
