"""How many filters to run, and with how many particles.

Traced back far enough, all of a filter's particles have one ancestor. So paths are taken a few at a time from many
independent filters, each at its own set of parameters. A filter's paths lean towards what the earlier rows suggested,
by about the variance of its log-likelihood, so a pilot finds the particles that make that variance small.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit.cautions import Caution
from epifit.conditioning.sets import ParameterSets
from epifit.errors import InputError
from epifit.inference.filter import bootstrap_filter
from epifit.job.problem import Problem, Target
from epifit.kernels.particles.swarm import whole_blocks
from epifit.runtime.tasks import Plan, Task, all_of, stream
from epifit.settings import Count, Particles, Settings

EFFORT = ("paths", "filters", "particles", "most_particles")
"""The settings that may change in a result folder."""

_PILOT_SETS, _PILOT_REPEATS = 12, 3
# Of a filter's log-likelihood: the aim, that of a costly job, the most that a pilot can measure, and the most unwarned.
_VARIANCE, _ENOUGH, _MEASURABLE, _TOLERABLE = 0.1, 0.5, 1.0, 1.5
# The same for the effective particles at a filter's worst row.
_SURVIVORS, _FEWEST_SURVIVORS = 30, 5
_FILTERS, _FEWEST_FILTERS = 250, 100
# In particles times rows: what is spent freely, on the particles' aim, and at most. A row costs some particles itself.
_CHEAP, _AMPLE, _MOST, _PER_ROW = 2e8, 4e8, 3e9, 2000


class Filtering(Settings):
    """Without `filters` and `particles`, a pilot chooses them."""

    paths: Count = 2000
    filters: Count | None = None
    particles: Particles | None = None
    most_particles: Particles = 20_000


@dataclass(frozen=True)
class Effort:
    """`each` is the number of paths to take from a filter. `variance` is that of its log-likelihood."""

    filters: int
    particles: int
    each: int
    variance: float = 0.0
    warnings: tuple[Caution, ...] = ()


def expected_work(problem: Problem, settings: Filtering) -> float:
    """For a study's `check`, in passes of one particle."""
    if problem.spec.has_exact_likelihood:
        return float(settings.paths)
    return ((settings.filters or _FILTERS) + _PILOT_SETS * _PILOT_REPEATS) * float(settings.particles or 3000)


def try_filters(target: Target, rng: np.random.Generator, values: dict[str, float], particles: int) -> dict[str, Any]:
    runs = [bootstrap_filter(target.spec, target.series, values, particles, rng) for _ in range(_PILOT_REPEATS)]
    return {
        "logliks": np.array([run.by_unit for run in runs]),
        "survivors": np.array([np.nanmin(run.ess) for run in runs]),
        "collapse": runs[0].collapse,
    }


@dataclass(frozen=True)
class _Pilot:
    """`variance` is the noisiest unit's. `collapse` is set if no filter reached the end."""

    particles: int
    variance: float
    survivors: float
    collapse: str | None

    @property
    def is_sound(self) -> bool:
        return self.variance <= _MEASURABLE and self.survivors >= _FEWEST_SURVIVORS


def _pilot(problem: Problem, sets: ParameterSets, particles: int, key: str) -> Plan[_Pilot]:
    # The stream needs no seed: it only spreads the pilot over the sets.
    points = sets.draw(_PILOT_SETS, stream(0, key))
    arguments = [{"values": sets.values_at(point), "particles": particles} for point in points]
    results = yield from all_of(
        [
            Task(f"{key}/pilot/{particles}/{number}", try_filters, problem.target, each, _PILOT_REPEATS * particles)
            for number, each in enumerate(arguments)
        ]
    )
    logliks = np.array([result["logliks"] for result in results])  # set, repeat, unit
    with np.errstate(invalid="ignore"):
        variances = np.nan_to_num(logliks.var(axis=1, ddof=1), nan=math.inf, posinf=math.inf)
    # One set in the tail of the estimate must not decide for all.
    variance = float(np.sort(variances, axis=0)[:-1].mean(axis=0).max())
    survivors = float(np.median([result["survivors"] for result in results]))
    is_hopeless = not np.isfinite(logliks).all(axis=2).any()
    return _Pilot(particles, variance, survivors, results[0]["collapse"] if is_hopeless else None)


def choose_effort(problem: Problem, sets: ParameterSets, settings: Filtering, key: str) -> Plan[Effort]:
    """`key` is the study's name."""
    rows, is_varied = len(problem.series), len(sets.points) > 1
    if problem.spec.has_exact_likelihood:
        filters = min(settings.filters or settings.paths, settings.paths) if is_varied else 1
        return Effort(filters, 1, math.ceil(settings.paths / filters))
    most = settings.particles or settings.most_particles
    least = settings.particles or min(int(np.clip(50_000 / rows, 500, 2000)), most)
    pilot = yield from _pilot(problem, sets, least, key)
    while not pilot.is_sound and pilot.particles < most:
        pilot = yield from _pilot(problem, sets, min(4 * pilot.particles, most), key)
    if pilot.collapse:
        raise InputError(
            f"{key} needs outbreaks that agree with the data. {pilot.collapse} Check that row and the parameters, or "
            f"raise {key}.{'particles' if settings.particles else 'most_particles'}."
        )
    roughness, scarcity = pilot.variance * pilot.particles, pilot.particles / max(pilot.survivors, 1)
    aim = min(roughness / _VARIANCE, max(_AMPLE / (_FILTERS * rows), roughness / _ENOUGH))
    particles = whole_blocks(int(np.clip(max(aim, _SURVIVORS * scarcity), pilot.particles, most)))
    variance = roughness / particles
    wanted = settings.paths // (2 if is_varied or variance > 2 * _VARIANCE else 8)
    filters = min(wanted, max(_FILTERS * settings.paths // 2000, int(_CHEAP / ((particles + _PER_ROW) * rows))))
    filters = min(filters, max(_FEWEST_FILTERS, int(_MOST / (particles * rows))))
    filters = min(settings.filters or max(filters, _FEWEST_FILTERS), settings.paths)
    warnings = _noise_warnings(variance, particles / scarcity, particles, key, settings)
    return Effort(filters, particles, math.ceil(settings.paths / filters), variance, warnings)


def _noise_warnings(
    variance: float, survivors: float, particles: int, key: str, settings: Filtering
) -> tuple[Caution, ...]:
    if variance <= _TOLERABLE and survivors >= _FEWEST_SURVIVORS:
        return ()
    finding = f"its log-likelihood has a variance of {variance:.2g}" if variance < math.inf else "it often loses all"
    text = (
        f"{key}: within a filter of {particles:,} particles, the paths collapse to a few ancestors: {finding}, and "
        f"about {survivors:.0f} count at its worst row. The results may follow the model more than the data. Raise "
        f"{key}.{'particles' if settings.particles else 'most_particles'}, or allow the model more noise."
    )
    return (Caution("paths_collapsed", text),)
