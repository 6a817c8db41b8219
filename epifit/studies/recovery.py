"""Simulates outbreaks from known values, with the data's own covariates, and sees whether refits find them.

A chi-square interval covers the truth exactly when the profile at the truth is within the cut-off
of the maximum. So coverage takes one constrained refit for each parameter, not a whole profile.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epifit.cautions import Caution
from epifit.errors import EpifitError, InputError, suggest
from epifit.fitting.confirming import Peak
from epifit.fitting.coordinates import coordinate
from epifit.fitting.large_panels import left_out_warnings, profiled_unasked
from epifit.fitting.likelihood import Evaluation
from epifit.fitting.multistart import QUICK_SEARCH, Search, search
from epifit.fitting.refits import Refitting
from epifit.fitting.surveying import better_peak, peaks_of
from epifit.fitting.tracing import set_out
from epifit.inference.intervals import chi_square_cutoff
from epifit.inference.simulate import check_at_least, require_samplers, simulate
from epifit.job.context import Child, Context
from epifit.job.estimates import ANY_KIND, Fit
from epifit.job.problem import Problem, Target
from epifit.job.study import Study, StudyResult
from epifit.report.display import Display, number, worded_condition
from epifit.report.parts import BLUE, ORANGE, Section, caption, on_axis, panels
from epifit.runtime.tasks import Failure, Plan, Task, all_of, attempt, together
from epifit.sampling.runs import with_simulated
from epifit.settings import Count, Level, Positive, Settings
from epifit.storage.folder import Stored

_TRIES = 1024
_NEARLY_OUT = 0.3
# Small outbreaks leave many refits to IF2, which makes each cost about so many ascents.
_REFITS_IN_DOUBT = 4
_MOST_DRAWN = 24


class Recovery(Settings):
    """The truth is the point of the job's latest estimate."""

    outbreaks: Count = 50
    at_least: dict[str, float] = {}
    level: Level = 0.95
    rule_parameter: str | None = None
    rule_ratio: Positive = 1.15
    search: Search = QUICK_SEARCH
    refit: Refitting = Refitting(evaluation=Evaluation(particles=10_000, replicates=4))


def simulate_outbreak(
    target: Target, rng: np.random.Generator, values: dict[str, float], at_least: dict[str, float]
) -> dict[str, Any]:
    for runs in (16, _TRIES):
        simulated = simulate(target.spec, target.series, values, runs, rng)
        for run in np.flatnonzero(simulated.reach(at_least, runs))[:1]:
            return {"columns": {name: paths[run] for name, paths in simulated.observed.items()}}
    raise InputError(f"None of {_TRIES:,} simulated outbreaks reached {at_least}.")


def _rule_parameter(problem: Problem, settings: Recovery) -> str | None:
    rates = [axis.name for axis in problem.space if axis.parameter.domain.low == 0]
    if settings.rule_parameter in problem.idle.held:
        raise InputError(
            f"recovery.rule_parameter: {problem.idle.finding([str(settings.rule_parameter)])} Name another."
        )
    if settings.rule_parameter not in (None, *rates):
        name = str(settings.rule_parameter)
        raise InputError(
            f"recovery.rule_parameter: {name!r} is no estimated positive parameter. {suggest(name, rates)}"
        )
    return settings.rule_parameter or next(iter(rates), None)


@dataclass(frozen=True, kw_only=True, eq=False)
class RecoveryResult(StudyResult):
    """`estimate_kind` says where the truth came from. `rule` is empty if no parameter can be judged by it."""

    key = "recovery"

    estimate_kind: str
    outbreaks: int
    at_least: dict[str, float]
    level: float
    parameters: dict[str, dict[str, float]]
    rule: dict[str, Any]

    def parts(self) -> dict[str, Any]:
        own = super().parts()["recovery"]
        rule = own.pop("rule")
        return {"recovery": own | rule}


def check(context: Context, settings: Recovery) -> float:
    problem = context.problem
    problem.require_estimates()
    require_samplers(problem.spec)
    check_at_least(problem.spec, settings.at_least, "recovery.at_least")
    _rule_parameter(problem, settings)
    constrained = settings.refit.work(_REFITS_IN_DOUBT * len(profiled_unasked(problem, problem.space.names)))
    return settings.outbreaks * (settings.search.total_work + constrained)


def plan(context: Context, settings: Recovery) -> Plan[RecoveryResult]:
    problem, estimate = context.problem, context.estimate(*ANY_KIND)
    truth = context.values_at(estimate)
    # A posterior may hold parameters that have no range, and so are not refitted.
    problem = problem.fixing({name: truth[name] for name in problem.fixed if name not in problem.ranged.names})
    arguments = {"values": truth, "at_least": settings.at_least}
    numbers = range(1, settings.outbreaks + 1)
    outbreaks = yield from all_of(
        [Task(f"recovery/{n}", simulate_outbreak, problem.target, arguments, 16) for n in numbers]
    )
    found = yield from together(
        attempt(_refit(context, problem.with_series(with_simulated(problem.series, each["columns"])), number, settings))
        for number, each in zip(numbers, outbreaks, strict=True)
    )
    failures = [each for each in found if isinstance(each, Failure)]
    if len(failures) == len(found):
        raise EpifitError(f"No simulated outbreak could be refitted. {failures[0].cause}")
    table = pd.DataFrame(row for rows in found if not isinstance(rows, Failure) for row in rows)
    totals = pd.DataFrame(
        _summarise(problem, str(name), group) for name, group in table.groupby("parameter", sort=False)
    )
    parameters, rule = totals.set_index("parameter").to_dict("index"), {}
    warnings = context.problem.warnings_at(estimate.point) + [
        Caution(
            "recovery_incomplete",
            f"{len(failures)} simulated outbreaks could not be refitted, and are left out. {each.cause} Check the "
            "ranges, or give recovery.search more particles.",
        )
        for each in failures[:1]
    ]
    remedy = "The others have their bias only. For their coverage, recover a panel of fewer units."
    warnings += left_out_warnings(problem, "coverage is found only for the shared ones", remedy)
    if name := _rule_parameter(problem, settings):
        ratio, most = parameters[name]["median_ratio"], settings.rule_ratio
        rule = {"rule_parameter": name, "rule_ratio": most, "analysable": bool(ratio <= most)}
        if not 1 / most <= ratio <= most:
            text = (
                f"In simulated outbreaks {name} is estimated at {ratio:.2f} times its true value (median). Report "
                "its interval rather than its estimate, or fit more data."
            )
            warnings.append(Caution("estimate_biased", text))
    return RecoveryResult(
        tables={"recovery": table, "recovery_summary": totals},
        warnings=warnings,
        estimate_kind=estimate.kind,
        outbreaks=len(found) - len(failures),
        at_least=settings.at_least,
        level=settings.level,
        parameters=parameters,
        rule=rule,
    )


def _refit(context: Context, problem: Problem, number: int, settings: Recovery) -> Plan[list[dict[str, Any]]]:
    key, values = f"recovery/{number}", context.values_at(context.estimate(*ANY_KIND))
    truth = {axis.name: axis.parameter.domain.snap(values[axis.name]) for axis in problem.space}
    optimum = yield from search(context, problem, settings.search, key)
    peaks = yield from peaks_of(context, problem, optimum, settings.search, f"{key}/survey")
    held = profiled_unasked(problem, truth)
    at_truth = yield from together(
        _held_at_truth(context, problem, peaks, truth, n, settings, f"{key}/{n}") for n in held
    )
    better = yield from better_peak(context, problem, optimum.fit, at_truth, settings.search, f"{key}/rival")
    fit = better[0].fit if better else optimum.fit
    drops = {name: max(fit.loglik - each.loglik, 0.0) for name, each in zip(held, at_truth, strict=True)}
    context.record(Child(f"simulated outbreak {number}", {f"true_{k}": v for k, v in truth.items()}, fit.row()))
    cutoff = chi_square_cutoff(settings.level)
    return [
        {"outbreak": number, "parameter": name, "truth": truth[name], "estimate": fit.estimates[name]}
        | {"drop_at_truth": drops.get(name, np.nan), "covered": bool(drops[name] <= cutoff) if name in drops else None}
        for name in truth
    ]


def _held_at_truth(
    context: Context,
    problem: Problem,
    peaks: list[Peak],
    truth: dict[str, float],
    name: str,
    settings: Recovery,
    key: str,
) -> Plan[Fit]:
    """Any fit within the cut-off proves that the truth is covered. One that is not is tried again, by IF2 too."""
    cutoff, value = chi_square_cutoff(settings.level), truth[name]
    ridge, _ = set_out(context, problem, coordinate(problem, name), peaks, cutoff, settings.refit, key)
    for sweep in range(max(settings.refit.sweeps or 1, 2)):
        if sweep < (settings.refit.sweeps or 1) or ridge.drop(value) > cutoff - _NEARLY_OUT:
            search = settings.refit.always_searches or sweep > 0
            ridge.keep(value, (yield from ridge.refit_between(value, str(sweep), search=search, also=[truth])))
    return ridge.points[value].fit


def _summarise(problem: Problem, name: str, rows: pd.DataFrame) -> dict[str, Any]:
    truth, coverage = rows.truth.iloc[0], rows.covered.astype(float).mean()
    has_ratio = problem.spec.parameter(name).domain.low == 0 and truth > 0
    return {
        "parameter": name,
        "truth": truth,
        "median": rows.estimate.median(),
        "bias": rows.estimate.mean() - truth,
        "bias_se": rows.estimate.sem(),
        "median_ratio": rows.estimate.median() / truth if has_ratio else np.nan,
        "coverage": coverage,
        "coverage_se": np.sqrt(coverage * (1 - coverage) / len(rows)),
    }


def recovery_section(stored: Stored) -> Section:
    display, about = Display(stored.summary), stored.summary["recovery"]
    table = pd.DataFrame(
        {
            "Parameter": name,
            "True": display.value(name, row["truth"]),
            "Median estimate": display.value(name, row["median"]),
            "Mean bias": f"{number(row['bias'], 2)} \u00b1 {number(row['bias_se'], 2)}",
            "Median ratio": number(row["median_ratio"]),
            f"Coverage of {about['level']:.0%} intervals": ""
            if pd.isna(row["coverage"])
            else f"{row['coverage']:.0%} (SE {row['coverage_se']:.1%})",
        }
        for name, row in about["parameters"].items()
    )
    groups = list(stored.tables["recovery"].groupby("parameter", sort=False))
    groups = sorted(groups, key=lambda group: bool(group[1].covered.isna().all()))[:_MOST_DRAWN]
    figure, axes = panels(len(groups), height=2.4)
    for each, (name, rows) in zip(axes, groups, strict=True):
        each.hist(on_axis(each.xaxis, display, str(name), rows.estimate), bins=15, color=BLUE, alpha=0.7)
        each.axvline(on_axis(each.xaxis, display, str(name), rows.truth.iloc[0]), color=ORANGE)
        each.set_xlabel(f"estimated {name}")
    axes[0].set_ylabel("simulated outbreaks")
    text = f"{about['outbreaks']} outbreaks were simulated from known values (orange) and refitted."
    if condition := worded_condition(about):
        text += f" {condition}"
        caption(figure, condition)
    if "analysable" in about:
        verdict = "can" if about["analysable"] else "cannot"
        rule = f"a median ratio of at most {about['rule_ratio']:g} for {about['rule_parameter']}"
        text += f" By the rule of Shirreff et al. (2022), {rule}, data like these {verdict} be analysed."
    return Section("Recovery of known values", text, [table], {"recovery": figure})


STUDY = Study(
    Recovery,
    check,
    plan,
    {"recovery": recovery_section},
    uses=ANY_KIND,
    effort=("outbreaks", "search", "refit"),
    method=2,
)
