"""The posterior and the evidence by sequential Monte Carlo, from the priors or from a stored population."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epifit.cautions import Caution, read_cautions
from epifit.fingerprint import fingerprint
from epifit.inference.simulate import check_at_least
from epifit.job.context import Child, Context
from epifit.job.estimates import Posterior
from epifit.job.study import Study, StudyResult
from epifit.job.unknowns import unknowns
from epifit.language.names import free_name
from epifit.runtime.tasks import Plan
from epifit.sampling.forward import of_model
from epifit.sampling.posterior import arviz_files, posterior_from
from epifit.sampling.prior_checks import check_priors
from epifit.sampling.prior_report import PRIOR_SECTIONS
from epifit.sampling.report import posterior_section, predictive_curves_section
from epifit.sampling.runs import predictive_bands
from epifit.sampling.smc.chart import Chart
from epifit.sampling.smc.checks import CHAINS, Draws, equal_draws, sample_cautions
from epifit.sampling.smc.filters import Filters
from epifit.sampling.smc.sample import Evidence, evidence_of
from epifit.sampling.smc.sampler import from_priors
from epifit.sampling.smc.settings import Smc
from epifit.storage.folder import POPULATION, read_json
from epifit.studies.smc.report import sampler_section
from epifit.studies.smc.stored import StoredPopulation, population_bytes, read_population, subject_of
from epifit.studies.smc.updating import started_again, update

_UPDATE_SHARE = 0.1


@dataclass(frozen=True, kw_only=True, eq=False)
class SmcResult(StudyResult):
    key = "smc"

    estimate: Posterior
    log_evidence: float
    log_evidence_se: float
    replicates: int
    ess: float
    particles: int
    loglik_variance: float
    rounds: int
    filters: int
    work: float
    """In passes of one particle over all the data."""
    update: dict[str, Any] | None
    posterior_predictive: dict[str, Any]
    prior_check: dict[str, Any]

    def parts(self) -> dict[str, Any]:
        own = super().parts()["smc"]
        return {key: own.pop(key) for key in ("posterior_predictive", "prior_check")} | {"smc": own}


def _stored(context: Context) -> StoredPopulation | None:
    if (summary := context.job.start_from) is None or not (path := summary.parent / POPULATION).exists():
        return None
    return context.read("smc", lambda: read_population(path))


def check(context: Context, settings: Smc) -> float:
    problem = context.problem
    problem.require_observations()
    Chart(problem.spec, unknowns(context)).first_points(100, context.rng("check"))
    check_at_least(problem.spec, settings.at_least or {}, "smc.at_least")
    return settings.expected_work * (_UPDATE_SHARE if _stored(context) else 1)


def plan(context: Context, settings: Smc) -> Plan[SmcResult]:
    problem, stored = context.problem, _stored(context)
    # One update after another must not draw the same random numbers.
    key = "smc" if stored is None else f"smc/after {fingerprint(stored.sample.log_weights).digest[:12]}"
    filters = Filters(problem.target, Chart(problem.spec, unknowns(context)), settings, key, context.rng(key))
    subject, how = subject_of(filters), None
    if stored:
        sample, how, warnings = yield from update(filters, stored, subject)
        warnings += _earlier_failures(context) if how.how == "continued" else []
    else:
        sample, warnings = (yield from from_priors(filters)), _lost_population_cautions(context)
    evidence, draws = evidence_of(sample, filters), equal_draws(sample, filters)
    posterior = dataclasses.replace(
        posterior_from(draws.table, draws.parameters), log_evidence=evidence.value, log_evidence_se=evidence.se
    )
    drawn, at_least = posterior.draw(settings.runs, context.rng("smc/sets")), settings.at_least or {}
    curves, kept = yield from predictive_bands(problem, drawn, settings.runs, at_least, "smc")
    priors = yield from check_priors(
        context, filters.chart.joint, posterior, of_model(problem.target), "smc", sample.ess
    )
    quantities, rounds = draws.parameters | draws.derived, pd.DataFrame(filters.rounds)
    tables = {
        "posterior": pd.DataFrame({free_name("draw", quantities): np.arange(len(draws.replicates)) + 1} | quantities),
        "posterior_summary": draws.table,
        "posterior_predictive": curves,
        "smc_rounds": rounds,
        "smc_replicates": _record_replicates(context, evidence, draws),
    }
    files = arviz_files({name: values.reshape(CHAINS, -1) for name, values in quantities.items()})
    return SmcResult(
        estimate=posterior,
        tables=tables | priors.tables,
        warnings=warnings + sample_cautions(sample, evidence, draws, filters) + priors.warnings,
        files=files | {POPULATION: population_bytes(StoredPopulation(sample, subject))},
        log_evidence=evidence.value,
        log_evidence_se=evidence.se,
        replicates=len(evidence.replicates),
        ess=sample.ess,
        particles=sample.particles,
        loglik_variance=sample.variance,
        rounds=len(rounds),
        filters=int(rounds.filters.sum()),
        work=float(rounds.work.sum()),
        update=dataclasses.asdict(how) if how else None,
        posterior_predictive={"runs": settings.runs, "kept": kept, "at_least": at_least},
        prior_check=priors.summary,
    )


def _earlier_failures(context: Context) -> list[Caution]:
    """Points at which the model failed are not tried again, and are still missing from the posterior."""
    summary = context.job.start_from
    return [each for each in read_cautions(read_json(summary) if summary else {}) if each.code == "smc_failed_points"]


def _lost_population_cautions(context: Context) -> list[Caution]:
    """A folder that holds only a search or chains was never meant for an update."""
    summary = context.job.start_from
    if summary is None or "log_evidence" not in read_json(summary).get("posterior", {}):
        return []
    return [started_again(f"There is no {POPULATION} beside the summary in start_from")]


def _record_replicates(context: Context, evidence: Evidence, draws: Draws) -> pd.DataFrame:
    """Each gets a row and a tracking run."""
    rows = []
    for number, log_evidence in enumerate(evidence.replicates):
        own = draws.replicates == number
        means = {
            free_name(name, ("replicate", "log_evidence")): values[own].mean() if own.any() else np.nan
            for name, values in draws.parameters.items()
        }
        context.record(Child(f"replicate {number + 1}", {}, {"log_evidence": log_evidence} | means))
        rows.append({"replicate": number + 1, "log_evidence": log_evidence} | means)
    return pd.DataFrame(rows)


STUDY = Study(
    Smc,
    check,
    plan,
    {"posterior": posterior_section, "posterior_predictive": predictive_curves_section, "smc": sampler_section}
    | PRIOR_SECTIONS,
    makes=Posterior,
    effort=("population", "replicates", "particles", "variance", "most_particles", "most_moves", "runs"),
)
