"""Estimates as a result folder holds them, and whether one of them belongs to the job at hand."""

import contextlib
import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from epifit.cautions import read_cautions
from epifit.errors import InputError
from epifit.fingerprint import fingerprint
from epifit.job.context import Context
from epifit.job.estimates import Estimate, Given, Maximum, Posterior
from epifit.job.study import StudyResult
from epifit.language.builder import Model
from epifit.language.names import free_name
from epifit.settings import is_number
from epifit.storage.folder import POSTERIOR_TABLES, TABLES, read_json

SIMULATION_METHOD = 4
"""As `Study.method`, for the steppers and the filter, on which all results of a declared model rest."""
LIKELIHOOD_METHOD = 3
"""The later ones only draw other random numbers, so the estimates and particles stored since this one still hold."""

# A job with a parameter that cannot matter has methods of its own, so that no stored estimate of one is taken over.
_WITH_IDLE = 100


def simulation_method(context: Context, method: int | None = None) -> int:
    return (method or SIMULATION_METHOD) + _WITH_IDLE * bool(context.problem.asked) if context.has_problem else 1


def subject(context: Context, estimate: Estimate) -> dict[str, str]:
    """Fingerprints of what such an estimate would be an estimate for, in this job."""
    job = context.job
    given: Mapping[str, Any]
    if isinstance(context.model, Model):
        data, given = fingerprint(context.problem.series), context.problem.values
    else:
        reading = job.data.model_dump(exclude={"file"}, exclude_defaults=True)
        data, given = fingerprint(context.table, sorted(reading.items())), context.model.defaults | job.parameters
    parts = {
        "model": context.model_fingerprint,
        "data": data,
        "parameters": sorted(item for item in given.items() if item[0] not in estimate.point),
        "estimate": sorted((name, each.range) for name, each in job.estimate.items()),
        "simulation method": simulation_method(context, LIKELIHOOD_METHOD),
    }
    if isinstance(estimate, Posterior):
        parts["priors"] = sorted((name, each.model_dump(exclude_none=True)) for name, each in job.priors.items())
    return {name: fingerprint(part).digest[:16] for name, part in parts.items()}


def differences(context: Context, estimate: Estimate) -> list[str]:
    """What keeps a stored estimate from being this job's. A job that gives ranges need not repeat the priors."""
    names = [name for name, digest in subject(context, estimate).items() if estimate.belongs_to.get(name) != digest]
    return [name for name in names if name != "priors" or context.job.priors or not context.job.estimate]


def as_input(estimate: Estimate) -> Estimate:
    """What of a stored estimate counts in the fingerprint of a job that reads it: no warning that may be reworded.

    Texts from before there were codes count as they did then, so that the jobs begun from them are still the same.
    """
    uncoded: Any = tuple(str(each) for each in estimate.warnings if each.code == "uncoded")
    return dataclasses.replace(estimate, warnings=uncoded)


def weight_column(quantities: Any) -> str:
    return free_name("weight", quantities)


def entry(estimate: Estimate) -> dict[str, Any]:
    """An estimate in the summary's keys."""
    keys: dict[str, Any] = {"estimates": estimate.point}
    if not isinstance(estimate, Given):
        keys["derived"] = estimate.derived
    if estimate.loglik is not None:
        keys |= {"loglik": estimate.loglik, "loglik_se": estimate.loglik_se}
    if isinstance(estimate, Maximum):
        keys["aic"] = estimate.fit.aic
        if estimate.modes:
            keys["modes"] = [{"estimates": m.estimates, "loglik": m.loglik, "loglik_se": m.se} for m in estimate.modes]
    if isinstance(estimate, Posterior) and estimate.log_evidence is not None:
        keys |= {"log_evidence": estimate.log_evidence, "log_evidence_se": estimate.log_evidence_se}
    return keys | ({} if estimate.intervals is None else {"intervals": estimate.intervals})


def read_estimates(path: Path, key: str) -> list[StudyResult]:
    """Those of a summary, the latest last. A posterior comes with its tables."""
    summary = read_json(path)
    points = summary.get("estimates")
    if not points or not isinstance(points, Mapping) or not all(map(is_number, points.values())):
        raise InputError(f"{key}: {path} holds no estimates.")
    entries = {kind: summary.get(kind) for kind in (Maximum.kind, Posterior.kind)}
    if "estimate_kind" not in summary:
        entries = _format_1_entries(summary)
    found = []
    if (stored := entries[Maximum.kind]) and stored.get("loglik") is not None:
        # Its intervals stay with the profiles that they came from.
        modes = tuple(Maximum(**_fields(mode)).fit for mode in stored.get("modes", ()))
        found.append(StudyResult(estimate=Maximum(**_fields({**stored, "intervals": None}), modes=modes)))
    if stored := entries[Posterior.kind]:
        found.insert(len(found) if summary.get("bayesian") else 0, _read_posterior(path, stored, key))
    return found or [StudyResult(estimate=Given(point=points))]


def _format_1_entries(summary: Mapping[str, Any]) -> dict[str, Any]:
    """There, a likelihood beside posterior means was the maximum's."""
    if not summary.get("bayesian"):
        return {Maximum.kind: summary, Posterior.kind: None}
    likelihood = {key: summary.get(key) for key in ("loglik", "loglik_se")}
    maximum = {"estimates": point} | likelihood if (point := summary.get("maximum_likelihood")) else None
    return {Maximum.kind: maximum, Posterior.kind: {key: summary[key] for key in summary.keys() - likelihood.keys()}}


def _fields(stored: Mapping[str, Any]) -> dict[str, Any]:
    error = stored.get("loglik_se")
    return {
        "point": stored["estimates"],
        "derived": stored.get("derived", {}),
        "intervals": stored.get("intervals"),
        "loglik": stored.get("loglik"),
        "loglik_se": math.nan if error is None else error,
        "warnings": tuple(read_cautions(stored)),
        "belongs_to": stored.get("belongs_to", {}),
    }


def _read_posterior(path: Path, stored: Mapping[str, Any], key: str) -> StudyResult:
    try:
        tables = {name: pd.read_parquet(path.parent / TABLES / f"{name}.parquet") for name in POSTERIOR_TABLES}
    except OSError, ValueError:
        raise InputError(
            f"{key}: {path} is of a posterior, whose draws belong in {TABLES}/ beside it. Name it in its result folder."
        ) from None
    with contextlib.suppress(OSError, ValueError):  # it is only drawn, and earlier releases stored none
        tables["prior"] = pd.read_parquet(path.parent / TABLES / "prior.parquet")
    sample, names = tables["posterior"], list(stored["estimates"])
    weights = sample.get(weight_column([*names, *stored["derived"]]))
    draws = {name: sample[name].to_numpy() for name in names}
    fields: dict[str, Any] = _fields(stored) | {name: stored.get(name) for name in ("log_evidence", "log_evidence_se")}
    posterior = Posterior(**fields, draws=draws, weights=None if weights is None else weights.to_numpy())
    return StudyResult(estimate=posterior, tables=tables)
