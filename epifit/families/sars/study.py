"""Fits the three-group SARS model to a line list, and estimates its case-reproduction numbers."""

import dataclasses
import math
import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epifit.errors import InputError
from epifit.families.sars import augmentation, likelihood as kernel, report
from epifit.families.sars.declines import half_time_warnings, idle_warnings
from epifit.families.sars.line_list import LineList, read_line_list
from epifit.families.sars.model import GROUPS, SOURCES, SarsGroups, delay
from epifit.families.sars.onsets import of_line_list
from epifit.inference.metropolis import Walk
from epifit.job.context import Context
from epifit.job.estimates import Posterior
from epifit.job.study import Study, StudyResult
from epifit.job.unknowns import Unknowns, unknowns
from epifit.kernels.cache import cached
from epifit.runtime.tasks import Plan, Task
from epifit.sampling.chains import WARMUP_SEGMENTS, Chains, Sampler, collect, first_walk
from epifit.sampling.posterior import judge_chains
from epifit.sampling.prior_checks import check_priors
from epifit.sampling.prior_report import PRIOR_SECTIONS
from epifit.sampling.report import CHAIN_SECTIONS
from epifit.settings import Count, Names

_iterate = cached(augmentation.iterate)
_STEPS = 12
_ACCEPTANCE = 0.25
_PRIOR_POINTS = 4096
_SCALES = ("linear", "log", "logit", "score")
_INCOMPLETE_CHANCE = 0.05


class Sars(Chains):
    """Every parameter is inferred unless it is in `fixed`. R is computed every `thin` iterations.

    With `truth`, the job's parameter values are those that the data were simulated from, and are checked.
    """

    draws: Count = 5000
    thin: Count = 20
    fixed: Names = ()
    truth: bool = False


def tabulate_priors(known: Unknowns) -> augmentation.Priors:
    rulers = known.for_chains().rulers
    ends = [(ruler, ruler.at_share([1e-9, 1 - 1e-9])) for ruler in rulers.values()]
    grids = [(ruler, np.linspace(low, high, _PRIOR_POINTS)) for ruler, (low, high) in ends]
    return augmentation.Priors(
        np.array([list(known.values).index(name) for name in rulers]),
        np.array([_SCALES.index(ruler.scale) for ruler in rulers.values()]),
        np.array([grid[[0, -1]] for _, grid in grids]),
        np.array([ruler.log_density(grid) for ruler, grid in grids]),
        np.array([ruler.value(grid) for ruler, grid in grids]),
    )


def advance_chain(
    data: LineList,
    rng: np.random.Generator,
    known: Unknowns,
    state: dict[str, Any],
    walk: Walk,
    size: int,
    thin: int | None,
) -> dict[str, Any]:
    cases, priors = kernel.Cases(*map(np.array, data.cases)), tabulate_priors(known)
    vector, infected, durations = (np.array(state[name]) for name in ("vector", "infected", "durations"))
    values = np.array(list(known.values.values()), float)
    draws, accepted, kept = [], 0, []
    for first in range(0, size, thin or size):
        steps = walk.steps((min(thin or size, size - first), _STEPS), rng)
        own, count, *attribution = _iterate(cases, priors, vector, values, infected, durations, steps, rng)
        draws.append(own)
        accepted += count
        lasting = (cases.onset + durations >= len(cases.times)) & (cases.last_day == len(cases.times) - 1)
        kept.append([*attribution, np.bincount(infected[lasting], minlength=len(cases.times)) > 0])
    result = {"draws": np.concatenate(draws), "acceptance": accepted / (size * _STEPS)}
    result["state"] = {"vector": vector, "infected": infected, "durations": durations}
    return result | ({"kept": [np.array(part, np.float32) for part in zip(*kept, strict=True)]} if thin else {})


def _read(context: Context, settings: Sars) -> tuple[LineList, Unknowns]:
    def read() -> tuple[LineList, Unknowns]:
        model, table = context.model, context.table
        if not isinstance(model, SarsGroups) or table is None:
            raise InputError("The study 'sars' needs the model 'sars_groups' and a line list as its data.")
        data = read_line_list(model, table, context.job.data)
        priors = model.default_priors(data.cases.times[kernel.LONGEST_INCUBATION], data.cases.times[-1] + 1)
        for name in settings.fixed:
            del priors[model.parameter(name).name]
        known = unknowns(context, data.calendar, priors)
        notes = half_time_warnings(data, known, context.job.parameters, table.holds_dates("onset"))
        data = dataclasses.replace(data, warnings=data.warnings + notes + idle_warnings(known))
        limited = {
            n: dataclasses.replace(p, low=max(p.low, priors.get(n, p).low), high=min(p.high, priors.get(n, p).high))
            for n, p in known.priors.items()
        }
        return data, dataclasses.replace(known, priors={n: prior.check(n) for n, prior in limited.items()})

    return context.read("sars", read)


def start_state(data: LineList, known: Unknowns, rng: np.random.Generator) -> dict[str, Any]:
    """From the middle half of each prior. With the longest durations every case has a possible source."""
    joint = known.for_chains()
    vector = np.array([ruler.at_share(rng.uniform(0.25, 0.75)) for ruler in joint.rulers.values()])
    mean = joint.values(vector)["infectious_mean"]
    longest = np.searchsorted(np.cumsum(delay(mean, data.cases.shapes[1], kernel.LONGEST_INFECTIOUS)), 1 - 1e-9)
    durations = np.full(len(data.cases.onset), min(longest, kernel.LONGEST_INFECTIOUS))
    return {"vector": vector, "infected": data.cases.onset - 1, "durations": durations}


@dataclass(frozen=True, kw_only=True, eq=False)
class SarsResult(StudyResult):
    key = "chains"

    estimate: Posterior
    acceptance: float
    r_hat: dict[str, float]
    ess: dict[str, float]
    about: dict[str, Any]
    """Further entries of the summary: the cases, the check of the priors, and the line list's calendar and hash."""

    def parts(self) -> dict[str, Any]:
        own = super().parts()["chains"]
        return own.pop("about") | {"chains": own}


def check(context: Context, settings: Sars) -> float:
    _read(context, settings)
    return settings.iterations


def pace(context: Context, settings: Sars) -> float:
    data, known = _read(context, settings)
    arguments = context.rng("check"), known, start_state(data, known, context.rng("check")), first_walk(known)
    advance_chain(data, *arguments, 1, None)
    began = time.perf_counter()
    advance_chain(data, *arguments, 100, None)
    return (time.perf_counter() - began) / 100


def plan(context: Context, settings: Sars) -> Plan[SarsResult]:
    data, known = _read(context, settings)
    states = [start_state(data, known, context.rng(f"sars/start/{chain}")) for chain in range(settings.chains)]
    sampler = Sampler("sars", states, first_walk(known), _ACCEPTANCE)

    def segment(key: str, state: dict[str, Any], walk: Walk, size: int, keep: bool) -> Task:
        arguments = {
            "known": known,
            "state": state,
            "walk": walk,
            "size": size,
            "thin": settings.thin if keep else None,
        }
        return Task(key, advance_chain, data, arguments, size)

    yield from sampler.warm_up(segment, settings, WARMUP_SEGMENTS)
    chains = yield from sampler.sample(segment, settings)
    values, acceptance = collect(context, known, chains)
    remedy = "Raise sars.warmup, and check that the priors and the fixed values let every case be infected."
    resting = sampler.check_movement(known.space.names, chains, remedy)
    mixed = judge_chains(values, {})
    children, infectors, by_source, lasting = (
        np.concatenate([p["kept"][k] for chain in chains for p in chain]).astype(float) for k in range(4)
    )
    complete = _complete_days(data, known.values | dict(mixed.posterior.point), lasting)
    mixed.tables["case_reproduction"] = _reproduction_table(data, children, infectors, complete)
    mixed.tables["infection_sources"] = _source_table(context.model, by_source)
    about: dict[str, Any] = {"cases": dict(zip(GROUPS, np.bincount(data.cases.group, minlength=3), strict=True))}
    if settings.truth:
        table = mixed.tables["posterior_summary"]
        table["truth"] = table.quantity.map(known.values)
        table["covered"] = table.truth.between(table.low, table.high)
        about |= {"covered": int(table.covered.sum()), "missed": list(table.quantity[~table.covered])}
    times = [parameter.name for parameter in context.model.parameters if parameter.domain.is_time]
    priors = yield from check_priors(
        context, known.for_chains(), mixed.posterior, of_line_list(data), "sars", mixed.ess
    )
    line_list = {"origin": data.calendar.origin, "time_parameters": times, "data_sha256": data.sha256}
    return SarsResult(
        estimate=mixed.posterior,
        tables=mixed.tables | priors.tables,
        warnings=[*mixed.warnings, *resting, *data.warnings, *priors.warnings],
        files=mixed.files,
        acceptance=acceptance,
        r_hat=mixed.r_hat,
        ess=mixed.ess,
        about={"sars": about, "prior_check": priors.summary} | line_list,
    )


def _complete_days(data: LineList, values: dict[str, float], lasting: np.ndarray) -> int:
    """Up to the first day on which a case is probably still infectious at the end, or one might well be, seen or
    not.
    """
    incubation = delay(float(values["incubation_mean"]), data.cases.shapes[0], kernel.LONGEST_INCUBATION)
    infectious = delay(float(values["infectious_mean"]), data.cases.shapes[1], kernel.LONGEST_INFECTIOUS)
    course = int(np.searchsorted(np.cumsum(np.convolve(incubation, infectious)), 1 - _INCOMPLETE_CHANCE))
    days = len(data.cases.times)
    return int(min([days - course, *np.flatnonzero(lasting.mean(axis=0) > 0.5)]))


def _bands(values: np.ndarray) -> dict[str, np.ndarray]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a day on which no draw has a case
        low, median, high = np.nanquantile(values, [0.025, 0.5, 0.975], axis=0)
        return {"mean": np.nanmean(values, axis=0), "q025": low, "median": median, "q975": high}


def _reproduction_table(data: LineList, children: np.ndarray, infectors: np.ndarray, complete: int) -> pd.DataFrame:
    """A day's R is over the draws in which someone of that group was infected on it."""
    times, frames = data.cases.times, []
    days = {"time": times} | ({"date": [data.calendar.date(day) for day in times]} if data.calendar.origin else {})
    for source, name in enumerate(GROUPS):
        counts = np.where(infectors[:, source] > 0, infectors[:, source], math.nan)
        totals = {
            **dict(zip(GROUPS, children[:, source].transpose(1, 0, 2), strict=True)),
            "all": children[:, source].sum(axis=1),
        }
        for target, total in totals.items():
            rows = {
                "from": name,
                "to": target,
                **days,
                **_bands(total / counts),
                "cases": infectors[:, source].mean(axis=0),
            }
            frames.append(pd.DataFrame(rows).assign(incomplete=np.arange(len(times)) >= complete))
    return pd.concat(frames).dropna(subset="mean").reset_index(drop=True)


def _source_table(model: SarsGroups, by_source: np.ndarray) -> pd.DataFrame:
    names = [*SOURCES, *(f"event {event.name}" for event in model.events)]
    totals = {**dict(zip(GROUPS, by_source.transpose(2, 0, 1), strict=True)), "all": by_source.sum(axis=2)}
    frames = [
        pd.DataFrame(
            {"source": names, "group": group, **_bands(total / np.maximum(total.sum(axis=1, keepdims=True), 1e-9))}
        )
        for group, total in totals.items()
    ]
    return pd.concat(frames, ignore_index=True)


STUDY = Study(
    Sars,
    check,
    plan,
    CHAIN_SECTIONS | {"case_reproduction": report.case_reproduction_section} | PRIOR_SECTIONS,
    makes=Posterior,
    effort=("chains", "warmup", "draws", "thin"),
    method=2,
    pace=pace,
)
