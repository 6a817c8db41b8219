"""Samples each variant's posterior with the job's [smc], and sets their evidences side by side."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from epifit.cautions import Caution
from epifit.errors import InputError
from epifit.fitting.likelihood import Evaluation, filter_precisely, precision_warnings
from epifit.inference.space import Space
from epifit.job.context import Child, Context
from epifit.job.estimates import Posterior
from epifit.job.problem import Problem
from epifit.job.strata import each_stratum
from epifit.job.unknowns import Unknowns, unknowns
from epifit.job.variants import variant_context
from epifit.language.names import free_name
from epifit.report.display import number
from epifit.report.parts import Section
from epifit.runtime.tasks import Failure, Plan, attempt, together
from epifit.sampling.smc.chart import Chart
from epifit.sampling.smc.checks import equal_draws, sample_cautions
from epifit.sampling.smc.filters import Filters
from epifit.sampling.smc.sample import evidence_of
from epifit.sampling.smc.sampler import from_priors
from epifit.storage.folder import Stored
from epifit.studies.compare.report import ranking_section, with_errors, with_ties_flagged
from epifit.studies.compare.variants import (
    OWN,
    Compare,
    Compared,
    CompareResult,
    data_cautions,
    described,
    failure_caution,
    listed_variants,
)

_RANKING = ("rank", "delta_log_evidence", "delta_log_evidence_se", "within_error", "probability")
_SUMMARISED = ("variant", "model", "data", "log_evidence", "log_evidence_se", *_RANKING)
_COLUMNS = {*_SUMMARISED, "data_id", "n_estimated"}
_WITHOUT_UNKNOWNS = Evaluation(se=0.05)


@dataclass(frozen=True)
class _Candidate:
    problem: Problem
    known: Unknowns

    def is_same(self, other: _Candidate) -> bool:
        def held(known: Unknowns) -> dict[str, object]:
            return {**known.values, **known.priors}

        return (self.problem.target.fingerprint, held(self.known)) == (
            other.problem.target.fingerprint,
            held(other.known),
        )


@dataclass(frozen=True)
class _Found:
    log_evidence: float
    se: float
    means: dict[str, float]
    warnings: list[Caution]


def _candidate(context: Context) -> _Candidate:
    problem = context.problem
    problem.require_observations()
    infers = context.job.priors or context.job.estimate
    return _Candidate(problem, unknowns(context) if infers else Unknowns(problem.values, Space(()), {}))


def _of_variant(context: Context, variant: Compared) -> _Candidate:
    """A stratum that the variant sets is fixed, though the job infers its family."""
    try:
        found = _candidate(variant_context(context, variant, variant.priors))
    except InputError as error:
        raise InputError(f"Variant {variant.name!r}: {error}") from None
    spec, known = found.problem.spec, found.known
    asked = {*variant.priors, *(variant.estimate or {})}
    held = [name for name in each_stratum(spec, variant.parameters.keys() - asked) if name in known.priors]
    held = [name for name in held if name not in asked]
    values = known.values | {name: found.problem.values_at({})[name] for name in held}
    return dataclasses.replace(found, known=dataclasses.replace(known.without(*held), values=values))


def _candidates(context: Context, settings: Compare) -> dict[str, _Candidate]:
    def read() -> dict[str, _Candidate]:
        variants = {variant.name: _of_variant(context, variant) for variant in listed_variants(settings)}
        if not settings.include_job or any(map((own := _candidate(context)).is_same, variants.values())):
            return variants
        return {OWN: own} | variants

    return context.read("compare", read)


def check(context: Context, settings: Compare) -> float:
    if settings.search:
        raise InputError('compare.search is for AIC. Set compare.by = "aic", or give the effort under [smc].')
    return len(_candidates(context, settings)) * float(context.section("smc").expected_work)


def plan(context: Context, settings: Compare) -> Plan[CompareResult]:
    candidates = _candidates(context, settings)
    results = yield from together(attempt(_weigh(context, name, each)) for name, each in candidates.items())
    if all(isinstance(each, Failure) for each in results):
        raise results[0].error()  # type: ignore[union-attr]
    rows, warnings = [], []
    for (name, candidate), found in zip(candidates.items(), results, strict=True):
        row = described(name, candidate.problem, len(candidate.known.priors))
        if isinstance(found, Failure):
            warnings.append(failure_caution(name, found))
        else:
            numbers = {"log_evidence": found.log_evidence, "log_evidence_se": found.se}
            numbers |= {free_name(quantity, _COLUMNS): mean for quantity, mean in found.means.items()}
            context.record(Child(f"variant {name}", dict(row), numbers))
            row |= numbers
            notes = data_cautions(context, candidate.problem) + found.warnings
            warnings += [note.about(f"Variant {name!r}") for note in notes]
        rows.append(row)
    table = _ranked(pd.DataFrame(rows))
    return CompareResult(
        tables={"comparison": table}, warnings=warnings + _ranking_cautions(table), columns=_SUMMARISED
    )


def _weigh(context: Context, name: str, candidate: _Candidate) -> Plan[_Found]:
    problem, known, key = candidate.problem, candidate.known, f"compare/{name}"
    if not known.priors:
        problem.spec.check_requirements(known.values)
        likelihood = yield from filter_precisely(problem, known.values, _WITHOUT_UNKNOWNS, key)
        fit = likelihood.fit({})
        return _Found(fit.loglik, fit.se, {}, precision_warnings(likelihood, Evaluation(se=0.15)))
    own = context.find(Posterior)
    if own and own.log_evidence is not None and candidate.is_same(_candidate(context)):
        return _Found(own.log_evidence, own.log_evidence_se or 0, {**own.point, **own.derived}, [])
    chart, settings = Chart(problem.spec, known), context.section("smc")
    filters = Filters(problem.target, chart, settings, key, context.rng(key), is_for_evidence=True)
    sample = yield from from_priors(filters)
    evidence, draws = evidence_of(sample, filters), equal_draws(sample, filters)
    means = dict(zip(draws.table.quantity, draws.table["mean"], strict=True))
    return _Found(evidence.value, evidence.se, means, sample_cautions(sample, evidence, draws, filters))


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    """Differences are from the best on the same observations; a variant alone with its own has none."""
    table = table.assign(**dict.fromkeys(_RANKING, math.nan))
    for _, group in table.dropna(subset="log_evidence").groupby("data_id"):
        best = group.loc[group.log_evidence.idxmax()]
        if len(group) > 1 and best.log_evidence > -math.inf:
            others = group.index[group.index != best.name]
            table.loc[group.index, "rank"] = group.log_evidence.rank(ascending=False, method="min")
            table.loc[group.index, "delta_log_evidence"] = group.log_evidence - best.log_evidence
            table.loc[others, "delta_log_evidence_se"] = np.hypot(group.log_evidence_se[others], best.log_evidence_se)
            table.loc[group.index, "probability"] = special.softmax(group.log_evidence.to_numpy())
    return table.assign(within_error=-table.delta_log_evidence <= 2 * table.delta_log_evidence_se)


def _ranking_cautions(table: pd.DataFrame) -> list[Caution]:
    tied = "differs from the best by no more than Monte Carlo error. Treat them as tied, or raise smc.population."
    found = [Caution("variants_tied", f"Variant {name!r} {tied}") for name in table.variant[table.within_error]]
    if table.data_id.nunique() > 1:
        groups = "; ".join(", ".join(map(repr, names)) for _, names in table.groupby("data_id", sort=False).variant)
        text = f"The variants explain different observations, so each is ranked only within its group: {groups}."
        found.append(Caution("evidence_of_other_data", text))
    text = (
        "Evidence depends on the priors, however many data there are: a prior ten times as wide lowers a variant's "
        "log evidence by about 2.3. Rank again under other plausible priors before relying on the order."
    )
    return [*found, Caution("evidence_depends_on_priors", text)]


def section(stored: Stored) -> Section:
    rows = stored.tables["comparison"]
    columns = {
        "Log evidence": with_errors(rows, "log_evidence"),
        "From the best": with_ties_flagged(rows, "delta_log_evidence"),
        "Probability": [number(each, 2) for each in rows.probability],
    }
    text = (
        "A higher evidence is better; a difference of 1 in its logarithm is weak, and one of 3 is 20 to 1. Evidence "
        "depends on the priors. The probabilities take the variants as equally likely beforehand, and one of them as "
        "true. Only variants of the same observations are ranked together."
    )
    drawn = np.isfinite(rows.delta_log_evidence)
    return ranking_section(rows, columns, text, drawn, "delta_log_evidence", "Log evidence from the best")
