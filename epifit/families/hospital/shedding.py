"""How long virus is shed, straight from repeat tests (Shirreff et al. 2022)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pydantic import Field
from scipy import special

from epifit.data.section import DataSection
from epifit.errors import InputError
from epifit.inference.intervals import chi_square_cutoff
from epifit.job.context import Context
from epifit.job.study import Study, StudyResult, at_once
from epifit.report.display import Display
from epifit.report.findings.phrases import span
from epifit.report.parts import BLUE, Finding, Section, panels
from epifit.settings import Level, Settings
from epifit.storage.folder import Stored


class Shedding(Settings):
    """The table has a row for each repeat test: its `days` since the first positive, and its `result`, 1 or 0."""

    data: DataSection | None = None
    days: str = "TimeSincefirstPCRPos"
    result: str = "cov"
    infectious_days: float = Field(default=7, ge=0)
    sensitivity_infectious: Level = 0.8
    sensitivity_shedding: Level = 0.3
    specificity: Level = 0.99
    longest: int = Field(default=60, ge=1, le=1000)
    level: Level = 0.95


@dataclass(frozen=True, kw_only=True, eq=False)
class SheddingResult(StudyResult):
    key = "shedding"

    days: int
    interval: tuple[int, int | None]
    level: float
    tests: int


def work(context: Context, settings: Shedding) -> SheddingResult:
    data = settings.data or context.job.data
    if data.source is None:
        raise InputError("shedding needs a table of repeat tests: set shedding.data.")
    source = data.source
    table = context.read("shedding", lambda: context.open_table(source, data, [settings.days, settings.result]))
    days, positive = table.numbers(settings.days, counts=True), table.numbers(settings.result, counts=True)
    for index in np.flatnonzero(positive > 1)[:1]:
        raise table.error(index, "a result must be 1 or 0", settings.result)
    durations = np.arange(settings.longest + 1)
    chances = settings.sensitivity_infectious, settings.sensitivity_shedding, 1 - settings.specificity
    logliks = shedding_loglik(days, positive, durations, settings.infectious_days, chances)
    inside = durations[logliks >= logliks.max() - chi_square_cutoff(settings.level)]
    interval = int(inside[0]), None if inside[-1] == settings.longest else int(inside[-1])
    tables = {"shedding": pd.DataFrame({"days": durations, "loglik": logliks})}
    return SheddingResult(
        tables=tables, days=int(logliks.argmax()), interval=interval, level=settings.level, tests=len(table)
    )


def check(context: Context, settings: Shedding) -> float:
    work(context, settings)
    return 0


def shedding_loglik(
    days: np.ndarray, positive: np.ndarray, durations: np.ndarray, infectious_days: float, chances: tuple[float, ...]
) -> np.ndarray:
    """The log-likelihood of each shedding duration, given repeat tests taken `days` after a first positive.

    `chances` are those of a positive while infectious, while shedding, and afterwards.
    """
    stage = (days > infectious_days).astype(int) + (days > infectious_days + durations[:, None])
    chance = np.asarray(chances)[stage]
    return np.asarray((special.xlogy(positive, chance) + special.xlogy(1 - positive, 1 - chance)).sum(axis=1))


def shedding_section(stored: Stored) -> Section:
    rows, about = stored.tables["shedding"], stored.summary["shedding"]
    figure, (axes,) = panels(1)
    axes.plot(rows.days, rows.loglik, color=BLUE, drawstyle="steps-mid")
    axes.set(xlabel="days of shedding after the infectious period", ylabel="log-likelihood")
    interval = Display({}).interval("", about["interval"])
    text = f"From {about['tests']} repeat tests: {about['days']} days ({about['level']:.0%} interval {interval})."
    sentence = (
        f"Shedding is estimated to last {about['days']} days after the infectious period ({100 * about['level']:g}% "
        f"confidence interval {span(about['interval'], '{:g}'.format)}), from {about['tests']:,} repeat tests."
    )
    return Section("Shedding duration", text, figures={"shedding": figure}, findings=[Finding("estimates", sentence)])


STUDY = Study(Shedding, check, at_once(work), {"shedding": shedding_section})
