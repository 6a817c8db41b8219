"""How format 1 knew a job, so that what that release stored is recognised."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from epifit.driver.loading import flat_settings
from epifit.job.context import Context
from epifit.job.estimates import Estimate, Maximum, Posterior
from epifit.job.problem import Problem
from epifit.language.builder import Model
from epifit.language.evaluate import Scope, evaluate, names_in
from epifit.language.format_1 import format_1_digest
from epifit.language.functions import INTERVAL_START
from epifit.language.switches import at_row
from epifit.storage.folder import MANIFEST, plain, read_json


def model_digest(context: Context) -> str | None:
    """None where that format's hash cannot tell whether the model has changed."""
    return format_1_digest(context.problem.spec) if isinstance(context.model, Model) else context.model.format_1_digest


def changed_keys(context: Context, stored: Mapping[str, Any]) -> list[str]:
    """The settings and files that differ from those in a manifest. The model as built is not among them."""
    settings = flat_settings(context.job)
    if (frame := context.job.data.frame) is not None:
        settings["data"] = hashlib.sha256(frame.table.to_csv().encode()).hexdigest()
    # That release left out a setting at its default, which for this one was then a number.
    settings = {k: v for k, v in settings.items() if k in stored or not (k.endswith("search.halving") and v == 50)}
    was = {key: "a function" if str(value).startswith("UserFunction(") else value for key, value in stored.items()}
    return sorted(key for key in {*was, *settings} - {"model"} if was.get(key) != settings.get(key))


def differences(context: Context, estimate: Estimate, path: Path) -> list[str]:
    """What keeps the estimate in a summary without fingerprints from being this job's."""
    summary, manifest = read_json(path), path.with_name(MANIFEST)
    if not manifest.exists() or not isinstance(estimate, Maximum | Posterior):
        return ["nothing records which"]
    stored = read_json(manifest)["job"]
    changed = changed_keys(context, stored)
    sections = {key.partition(".")[0] for key in changed if key != "estimate" and not key.endswith(".walk")}
    unlike = {"estimate": "estimate" in sections}
    unlike["model"] = stored.get("model", "") != model_digest(context)
    if isinstance(context.model, Model):
        series = context.problem.series
        unlike["simulation method"] = not _is_simulated_alike(context.problem, estimate)
        fixed = {name: value for name, value in summary.get("fixed", {}).items() if name not in estimate.point}
        unlike["data"] = [summary.get("data_sha256"), summary.get("origin")] != plain(
            [series.sha256, series.calendar.origin]
        )
        unlike["parameters"] = fixed != {n: v for n, v in context.problem.values.items() if n not in estimate.point}
    else:
        unlike |= {"data": "data" in sections, "parameters": "parameters" in sections}
        unlike["model"] |= any(key.startswith("model.") and key != "model.file" for key in changed)
    if isinstance(estimate, Posterior):
        unlike["priors"] = "priors" in sections and bool(context.job.priors or not context.job.estimate)
    else:
        # That release took over a fit after comparing only the model's name.
        unlike["it was itself taken from another folder"] = "search" not in summary["steps"]
    return [name for name, differs in unlike.items() if differs]


def _is_simulated_alike(problem: Problem, estimate: Estimate) -> bool:
    """Whether that release had today's likelihood: its rows were the clock, and its ODE solver could miss things."""
    spec, series = problem.spec, problem.series
    laws = [formula for each in spec.observations for formula in each.law.arguments.values()]
    starts = series.scope(slice(1)) | problem.values | dict(estimate.point) | {INTERVAL_START.name: -np.inf}
    return not (
        spec.is_deterministic
        or series.periods
        or any(timing.steps is not None or timing.tracks for timing in series.timings)
        or any(at_row(formula) != formula for formula in laws)
        or any(draw.is_timed and _may_fire(draw.count, starts) for draw in spec.draws)
    )


def _may_fire(count: sympy.Expr, scope: Scope) -> bool:
    """At the very start, where that release never did."""
    return not names_in(count) <= scope.keys() or bool(np.any(evaluate(count, scope) != 0))
