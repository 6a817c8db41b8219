"""How many filters to run, and with how many particles.

Traced back far enough, all of a filter's particles have one ancestor. So paths are taken a few at a time from many
independent filters, each at its own set of parameters. A filter's paths lean towards what the earlier rows suggested,
by about the variance of its log-likelihood, so a pilot finds the particles that make that variance small.
Filters that all have the same parameters are also weighed by their likelihoods, which removes that bias.
"""

import math
from dataclasses import dataclass

import numpy as np

from epifit.cautions import Caution
from epifit.conditioning.pilot import PER_ROW, REPEATS, SETS, probe_for_luck, run_pilot
from epifit.conditioning.sets import ParameterSets
from epifit.errors import InputError
from epifit.inference.tempering import systematic
from epifit.job.problem import Problem
from epifit.kernels.particles.swarm import whole_blocks
from epifit.runtime.tasks import Plan
from epifit.settings import Count, Particles, Settings

EFFORT = ("paths", "filters", "particles", "most_particles")
"""The settings that may change in a result folder."""

# Of a filter's log-likelihood: the aim, that of a costly job, the most that a pilot can measure, and the most unwarned.
_VARIANCE, _ENOUGH, _MEASURABLE, _TOLERABLE = 0.1, 0.5, 1.0, 1.5
# The same for the effective particles at a filter's worst row.
_SURVIVORS, _FEWEST_SURVIVORS = 30, 5
_STRICTER_UNWEIGHED = 2.5
_FILTERS, _FEWEST_FILTERS = 250, 100
# In particles times rows: what is spent freely, on the particles' aim, and at most.
_CHEAP, _AMPLE, _MOST = 2e8, 4e8, 3e9


class Filtering(Settings):
    """Without `filters` and `particles`, a pilot chooses them."""

    paths: Count = 2000
    filters: Count | None = None
    particles: Particles | None = None
    most_particles: Particles = 20_000


@dataclass(frozen=True)
class Effort:
    """`each` is the number of paths to take from a filter. If it `weighs`, filters count by their likelihoods."""

    filters: int
    particles: int
    each: int
    weighs: bool = False
    warnings: tuple[Caution, ...] = ()

    def chosen(self, logliks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The filters whose paths to use, in order and as many as there are. Some may come twice."""
        if not self.weighs:
            return np.arange(len(logliks))
        return systematic(np.exp(logliks - logliks.max()), len(logliks), rng.random())


def expected_work(problem: Problem, settings: Filtering) -> float:
    """For a study's `check`, in passes of one particle."""
    if problem.spec.has_exact_likelihood:
        return float(settings.paths)
    return ((settings.filters or _FILTERS) + SETS * REPEATS) * float(settings.particles or 3000)


def choose_effort(problem: Problem, sets: ParameterSets, settings: Filtering, key: str) -> Plan[Effort]:
    """`key` is the study's name."""
    rows, is_varied = len(problem.series), len(sets.points) > 1
    if problem.spec.has_exact_likelihood:
        filters = min(settings.filters or settings.paths, settings.paths) if is_varied else 1
        return Effort(filters, 1, math.ceil(settings.paths / filters))
    most = settings.particles or settings.most_particles
    least = settings.particles or min(int(np.clip(50_000 / rows, 500, 2000)), most)
    pilot = yield from run_pilot(problem, sets, least)
    while (pilot.variance > _MEASURABLE or pilot.survivors < _FEWEST_SURVIVORS) and pilot.particles < most:
        pilot = yield from run_pilot(problem, sets, min(4 * pilot.particles, most))
    if pilot.collapse:
        raise InputError(
            f"{key} needs outbreaks that agree with the data. {pilot.collapse} Check that row and the parameters, or "
            f"raise {key}.{'particles' if settings.particles else 'most_particles'}."
        )
    luck = (yield from probe_for_luck(problem, pilot)) if pilot.variance <= _TOLERABLE else 0.0
    roughness, scarcity = (pilot.variance + luck) * pilot.particles, pilot.particles / max(pilot.survivors, 1)
    aim = min(roughness / _VARIANCE, max(_AMPLE / (_FILTERS * rows), roughness / _ENOUGH))
    particles = whole_blocks(int(np.clip(max(aim, _SURVIVORS * scarcity), pilot.particles, most)))
    variance = roughness / particles
    wanted = settings.paths // (2 if is_varied or variance > 2 * _VARIANCE else 8)
    filters = min(wanted, max(_FILTERS * settings.paths // 2000, int(_CHEAP / ((particles + PER_ROW) * rows))))
    filters = min(filters, max(_FEWEST_FILTERS, int(_MOST / (particles * rows))))
    filters = min(settings.filters or max(filters, _FEWEST_FILTERS), settings.paths)
    weighs = not is_varied and pilot.variance * pilot.particles / particles <= _TOLERABLE
    warnings = _noise_warnings(variance, particles / scarcity, weighs, particles, key, settings)
    return Effort(filters, particles, math.ceil(settings.paths / filters), weighs, warnings)


def _noise_warnings(
    variance: float, survivors: float, weighs: bool, particles: int, key: str, settings: Filtering
) -> tuple[Caution, ...]:
    strictness = 1 if weighs else _STRICTER_UNWEIGHED
    if survivors < _FEWEST_SURVIVORS * strictness:
        finding = f"only about {survivors:.0f} count at its worst row"
    elif variance == math.inf:
        finding = "it often loses them all"
    elif variance * strictness > _TOLERABLE:
        finding = f"the noise in its likelihood has a variance of {variance:,.1f}"
    else:
        return ()
    text = (
        f"{key}: within a filter of {particles:,} particles, the paths collapse to a few ancestors: {finding}. The "
        f"results may follow the model more than the data. Raise {key}."
        f"{'particles' if settings.particles else 'most_particles'}, or make the data less surprising to the model, "
        "by more noise or a higher rate for a rare event."
    )
    return (Caution("paths_collapsed", text),)
