"""The posterior by particle MCMC, with chains that start around a search's fit."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit.cautions import Caution
from epifit.errors import InputError
from epifit.fitting.likelihood import Evaluation, filter_at
from epifit.fitting.modes import LOWEST_MODE
from epifit.inference.filter import bootstrap_filter
from epifit.inference.metropolis import Walk, fitting_widths, with_leaps
from epifit.inference.pmmh import pmmh
from epifit.inference.rulers import JointPrior
from epifit.inference.simulate import check_at_least
from epifit.job.context import Context
from epifit.job.estimates import Maximum, Posterior
from epifit.job.problem import Target
from epifit.job.study import Study, StudyResult
from epifit.job.unknowns import Unknowns, unknowns
from epifit.kernels.particles.swarm import whole_blocks
from epifit.runtime.tasks import Plan, Task, all_of
from epifit.sampling.chains import WARMUP_SEGMENTS, Chains, Sampler, Segment, collect, first_walk
from epifit.sampling.forward import of_model
from epifit.sampling.posterior import judge_chains
from epifit.sampling.prior_checks import check_priors
from epifit.sampling.prior_report import PRIOR_SECTIONS
from epifit.sampling.report import CHAIN_SECTIONS, predictive_curves_section
from epifit.sampling.runs import predictive_bands
from epifit.settings import Count, Particles, Positive

_PILOT_PARTICLES, _PILOT_REPLICATES, _FEWEST_PARTICLES = 256, 40, 64
_ACCEPTANCE = 0.18
_INSIDE = 1e-4


class Pmcmc(Chains):
    """Unless `particles` is given, it is chosen so that the log-likelihood has about this `variance`."""

    particles: Particles | None = None
    variance: Positive = 0.8
    most_particles: Particles = 20_000
    runs: Count = 1000
    at_least: dict[str, float] | None = None


def _joint(target: Target, known: Unknowns) -> JointPrior:
    return known.for_chains(target.spec.allows if target.spec.requirements else None)


def _estimator(
    target: Target, joint: JointPrior, particles: int, rng: np.random.Generator
) -> Callable[[np.ndarray], float]:
    return lambda vector: bootstrap_filter(target.spec, target.series, joint.values(vector), particles, rng).loglik


def measure_widths(
    target: Target, rng: np.random.Generator, known: Unknowns, centre: np.ndarray, particles: int
) -> dict[str, Any]:
    joint = _joint(target, known)
    estimate = _estimator(target, joint, particles, rng)

    def log_posterior(vector: np.ndarray) -> float:
        prior = float(joint.log_density(vector))
        return prior + estimate(vector) if prior > -math.inf else prior

    return {"widths": fitting_widths(log_posterior, centre, np.sqrt(np.diag(first_walk(known).covariance)))}


def advance_chain(
    target: Target,
    rng: np.random.Generator,
    known: Unknowns,
    state: dict[str, Any],
    walk: Walk,
    size: int,
    particles: int,
    peaks: np.ndarray | None,
) -> dict[str, Any]:
    loglik = state["loglik"] if state["particles"] == particles else None
    joint = _joint(target, known)
    estimate = _estimator(target, joint, particles, rng)
    steps = walk.steps((size,), rng)
    steps = steps if peaks is None else with_leaps(steps, peaks, rng)
    draws, logliks, accepted = pmmh(estimate, joint, state["vector"], loglik, steps, rng)
    state = {"vector": draws[-1], "loglik": logliks[-1], "particles": particles}
    return {"state": state, "draws": draws, "acceptance": accepted / size}


def _unknowns(context: Context) -> Unknowns:
    context.problem.require_estimates()
    known = unknowns(context)
    for axis in known.space:
        if axis.name not in context.problem.ranged.names:
            raise InputError(
                f"priors.{axis.name}: give it a range under [estimate] too, for the search that starts the chains."
            )
    return known


@dataclass(frozen=True, kw_only=True, eq=False)
class PmcmcResult(StudyResult):
    key = "chains"

    estimate: Posterior
    acceptance: float
    particles: int
    loglik_variance: float
    r_hat: dict[str, float]
    ess: dict[str, float]
    predictive: dict[str, Any]
    """The runs behind the predictive curves: how many, how many were kept, and by what rule."""
    prior_check: dict[str, Any]

    def parts(self) -> dict[str, Any]:
        own = super().parts()["chains"]
        return {"posterior_predictive": own.pop("predictive"), "prior_check": own.pop("prior_check"), "chains": own}


def check(context: Context, settings: Pmcmc) -> float:
    _unknowns(context)
    check_at_least(context.problem.spec, settings.at_least or {}, "pmcmc.at_least")
    return settings.iterations * (settings.particles or _PILOT_PARTICLES)


def plan(context: Context, settings: Pmcmc) -> Plan[PmcmcResult]:
    problem, known = context.problem, _unknowns(context)
    joint = _joint(problem.target, known)
    peaks = _peaks(context, joint)
    centre, homes = peaks[0].copy(), np.arange(settings.chains) % len(peaks)

    def segment(particles: int, peaks: np.ndarray | None = None) -> Segment:
        def task(key: str, state: dict[str, Any], walk: Walk, size: int, keep: bool) -> Task:
            arguments = {"known": known, "state": state, "walk": walk, "size": size, "particles": particles}
            return Task(key, advance_chain, problem.target, arguments | {"peaks": peaks}, size * particles)

        return task

    # The variance at the fit is a first guess; halfway, the chains show where the posterior really lies.
    particles, variance = yield from _choose_particles(context, [joint.values(centre)], settings, "pmcmc/pilot")
    arguments = {"known": known, "centre": centre, "particles": particles}
    cost = particles * (7 + 4 * len(centre))
    (measured,) = yield from all_of([Task("pmcmc/widths", measure_widths, problem.target, arguments, cost)])
    walk = Walk(np.diag(measured["widths"] ** 2))
    starts = _starts(context, joint, peaks[homes], walk)
    sampler = Sampler("pmcmc", [{"vector": v, "loglik": None, "particles": 0} for v in starts], walk, _ACCEPTANCE)
    yield from sampler.warm_up(segment(particles), settings, WARMUP_SEGMENTS // 2)
    points = [joint.values(state["vector"]) for state in sampler.states]
    particles, variance = yield from _choose_particles(context, points, settings, "pmcmc/tuning")
    yield from sampler.warm_up(segment(particles), settings, WARMUP_SEGMENTS // 2)
    moves = segment(particles)
    if len(peaks) > 1:
        # The chains have found where the priors move each peak to. Leaps before now would have spoilt the walk's shape.
        for home in set(homes):
            peaks[home] = sampler.means[homes == home].mean(axis=0)
        moves = segment(particles, peaks)
        yield from sampler.settle(moves, settings)
    chains = yield from sampler.sample(moves, settings)
    values, acceptance = collect(context, known, chains)
    remedy = (
        "Raise pmcmc.warmup, and check that the search found the maximum and that the priors allow it."
        if problem.spec.is_deterministic
        else f"With {particles:,} particles the log-likelihood's variance was {variance:.2g}. If that is above 2, "
        "raise pmcmc.particles or pmcmc.most_particles, or give the observations more noise; if not, pmcmc.warmup."
    )
    resting = sampler.check_movement(known.space.names, chains, remedy)

    derived = problem.spec.quantity_draws(problem.values | values, problem.series.final_time)
    mixed = judge_chains(values, {name: draws for name, draws in derived.items() if np.ndim(draws)})
    sticky = Caution(
        "pmcmc_noisy_likelihood",
        f"With {particles:,} particles the log-likelihood has a variance of {variance:.2g}, so chains may stick. "
        f"Raise pmcmc.{'particles' if settings.particles else 'most_particles'}.",
    )
    drawn, at_least = mixed.posterior.draw(settings.runs, context.rng("pmcmc/sets")), settings.at_least or {}
    table, kept = yield from predictive_bands(problem, drawn, settings.runs, at_least, "pmcmc")
    priors = yield from check_priors(context, joint, mixed.posterior, of_model(problem.target), "pmcmc", mixed.ess)
    return PmcmcResult(
        estimate=mixed.posterior,
        tables=mixed.tables | {"posterior_predictive": table} | priors.tables,
        warnings=mixed.warnings + resting + [sticky] * (variance > 4 * settings.variance) + priors.warnings,
        files=mixed.files,
        acceptance=acceptance,
        particles=particles,
        loglik_variance=variance,
        r_hat=mixed.r_hat,
        ess=mixed.ess,
        predictive={"runs": settings.runs, "kept": kept, "at_least": at_least},
        prior_check=priors.summary,
    )


def _peaks(context: Context, joint: JointPrior) -> np.ndarray:
    """Those of the search that could matter once the priors are counted, the highest first."""
    given = context.estimate(Maximum)
    fits = [given.fit, *given.modes]
    centres = np.array([_centre(context, joint, context.problem.values_at(fit.estimates)) for fit in fits])
    heights = joint.log_density(centres) + np.nan_to_num([fit.loglik for fit in fits])
    order = np.argsort(-heights, kind="stable")
    return centres[order[heights[order] >= heights.max() - LOWEST_MODE]]


def _centre(context: Context, joint: JointPrior, point: Mapping[str, float]) -> np.ndarray:
    """The fit, moved just inside any prior that excludes it; a draw from the priors if that breaks a requirement."""
    coordinates = []
    for name, ruler in joint.rulers.items():
        coordinate = ruler.coordinate(point[name])
        if not (np.isfinite(coordinate) and ruler.log_density(coordinate) > -math.inf):
            coordinate = ruler.at_share(_INSIDE if point[name] < ruler.prior.quantile(0.5) else 1 - _INSIDE)
        coordinates.append(coordinate)
    centre = np.array(coordinates, float)
    return centre if joint.log_density(centre) > -math.inf else joint.sample(16, context.rng("pmcmc/centre"))[0]


def _starts(context: Context, joint: JointPrior, centres: np.ndarray, walk: Walk) -> list[np.ndarray]:
    """Scattered, so that R-hat has something to judge."""
    steps = 1.5 * walk.steps((50, len(centres)), context.rng("pmcmc/starts")).swapaxes(0, 1)
    candidates = centres[:, None] + steps
    return [
        [*around[joint.log_density(around) > -math.inf], centre][0]
        for centre, around in zip(centres, candidates, strict=True)
    ]


def _choose_particles(
    context: Context, points: list[dict[str, float]], settings: Pmcmc, key: str
) -> Plan[tuple[int, float]]:
    """The variance falls as one over the particles, but only once there are enough; so the rule is checked and
    repeated.
    """
    particles = settings.particles or min(_PILOT_PARTICLES, settings.most_particles)
    for attempt in range(5):
        pilot = Evaluation(particles=particles, replicates=_PILOT_REPLICATES)
        found = yield from filter_at(context.problem, points, pilot, f"{key}/{attempt}")
        variance = float(
            np.median([np.var(f.replicates, ddof=1) if not f.collapse else 8 * settings.variance for f in found])
        )
        needed = whole_blocks(
            int(np.clip(particles * variance / settings.variance, _FEWEST_PARTICLES, settings.most_particles))
        )
        if settings.particles or attempt == 4 or 0.7 * particles < needed < 1.3 * particles:
            break
        particles = needed
    return particles, variance


STUDY = Study(
    Pmcmc,
    check,
    plan,
    CHAIN_SECTIONS | {"posterior_predictive": predictive_curves_section} | PRIOR_SECTIONS,
    uses=(Maximum,),
    makes=Posterior,
    effort=("chains", "warmup", "draws", "particles", "runs"),
    method=2,
)
