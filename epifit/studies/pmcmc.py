"""The posterior by particle MCMC, with chains that start around a search's fit."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from epifit.errors import InputError
from epifit.fitting.likelihood import Evaluation, filter_at
from epifit.inference.metropolis import Walk, log_prior
from epifit.inference.pmmh import pmmh
from epifit.job.bands import bands
from epifit.job.context import Context
from epifit.job.problem import Target
from epifit.job.study import Outcome, Study
from epifit.job.unknowns import Unknowns, unknowns
from epifit.kernels.particles.swarm import whole_blocks
from epifit.language.evaluate import evaluate
from epifit.language.functions import FINAL_TIME
from epifit.report.parts import Section, band_figure
from epifit.runtime.tasks import Plan, Task
from epifit.sampling.chains import WARMUP_SEGMENTS, Chains, Sampler, Segment, collect, first_walk
from epifit.sampling.posterior import chain_outcome
from epifit.sampling.report import (
    CHAIN_SECTIONS,
)
from epifit.sampling.runs import default_at_least, simulate_sets
from epifit.settings import Count, Particles, Positive
from epifit.storage.folder import Stored

_PILOT_PARTICLES, _PILOT_REPLICATES, _FEWEST_PARTICLES = 256, 40, 64
_ACCEPTANCE = 0.18


class Pmcmc(Chains):
    """Unless `particles` is given, it is chosen so that the log-likelihood has about this `variance`."""

    particles: Particles | None = None
    variance: Positive = 0.8
    most_particles: Particles = 20_000
    runs: Count = 1000
    at_least: dict[str, float] | None = None


def advance_chain(
    target: Target,
    rng: np.random.Generator,
    known: Unknowns,
    state: dict[str, Any],
    walk: Walk,
    size: int,
    particles: int,
) -> dict[str, Any]:
    loglik = state["loglik"] if state["particles"] == particles else None
    model = target.spec, target.series, known.values, known.space, known.priors
    draws, logliks, accepted = pmmh(*model, state["vector"], loglik, walk.steps((size,), rng), particles, rng)
    state = {"vector": draws[-1], "loglik": logliks[-1], "particles": particles}
    return {"state": state, "draws": draws, "acceptance": accepted / size}


def _unknowns(context: Context) -> Unknowns:
    context.problem.require_estimates()
    known = unknowns(context)
    for axis in known.space:
        if axis.name not in context.problem.space.names:
            raise InputError(
                f"priors.{axis.name}: give it a range under [estimate] too, for the search that starts the chains."
            )
        if axis.parameter.domain.name == "count" and axis.low < 1:
            raise InputError(
                f"estimate.{axis.name}: particle MCMC walks on the log of a count, so its range must start at 1."
            )
    return known


def check(context: Context, settings: Pmcmc) -> float:
    _unknowns(context)
    return settings.iterations * (settings.particles or _PILOT_PARTICLES)


def plan(context: Context, settings: Pmcmc) -> Plan[Outcome]:
    problem, known, fit = context.problem, _unknowns(context), context.required_fit()
    walk = first_walk(known.space)
    states = [
        {"vector": vector, "loglik": None, "particles": 0} for vector in _starts(context, known, walk, settings.chains)
    ]
    sampler = Sampler("pmcmc", states, walk, _ACCEPTANCE)

    def segment(particles: int) -> Segment:
        def task(key: str, state: dict[str, Any], walk: Walk, size: int, keep: bool) -> Task:
            arguments = {"known": known, "state": state, "walk": walk, "size": size, "particles": particles}
            return Task(key, advance_chain, problem.target, arguments, size * particles)

        return task

    # The variance at the fit is a first guess; halfway, the chains show where the posterior really lies.
    particles, variance = yield from _choose_particles(context, [fit.estimates], settings, "pmcmc/pilot")
    yield from sampler.warm_up(segment(particles), settings, WARMUP_SEGMENTS // 2)
    points = [known.space.to_point(state["vector"]) for state in sampler.states]
    particles, variance = yield from _choose_particles(context, points, settings, "pmcmc/tuning")
    yield from sampler.warm_up(segment(particles), settings, WARMUP_SEGMENTS // 2)
    values, acceptance = collect(context, known.space, (yield from sampler.sample(segment(particles), settings)))

    scope = {**problem.values, **values, FINAL_TIME.name: problem.series.final_time}
    derived = {name: evaluate(formula, scope) for name, formula in problem.spec.quantities.items()}
    about = {"acceptance": acceptance, "particles": particles, "loglik_variance": variance}
    outcome = chain_outcome(values, {name: v for name, v in derived.items() if np.ndim(v)}, about)
    if variance > 4 * settings.variance:
        outcome.warnings.append(
            f"With {particles:,} particles the log-likelihood has a variance of {variance:.2g}, so chains may stick."
        )
    sets = pd.DataFrame({name: draws.ravel() for name, draws in values.items()})
    paths = yield from simulate_sets(
        context, sets, settings.runs, default_at_least(problem, settings.at_least), "pmcmc"
    )
    outcome.tables["posterior_predictive"] = bands(problem.series, paths)
    return dataclasses.replace(outcome, summary=outcome.summary | {"maximum_likelihood": fit.estimates})


def _starts(context: Context, known: Unknowns, walk: Walk, chains: int) -> list[np.ndarray]:
    """Scattered around the fit, so that R-hat has something to judge; at the priors' medians if those exclude it."""
    space = known.space
    centre = space.to_vector(context.required_fit().estimates)
    candidates = centre + 1.5 * walk.steps((50 * chains,), context.rng("pmcmc/starts"))
    medians = space.to_vector({name: float(prior.quantile(0.5)) for name, prior in known.priors.items()})
    return [
        *(vector for vector in candidates if log_prior(space, known.priors, vector) > -np.inf),
        *[medians] * chains,
    ][:chains]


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


def predictive_curves_section(stored: Stored) -> Section:
    figure = band_figure(stored, stored.tables["posterior_predictive"], "runs")
    return Section(
        "Posterior predictive curves",
        "Outbreaks simulated from posterior draws.",
        figures={"posterior_predictive": figure},
    )


STUDY = Study(Pmcmc, check, plan, CHAIN_SECTIONS | {"posterior_predictive": predictive_curves_section}, needs_fit=True)
