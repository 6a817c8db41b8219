"""The shedding duration and the retest rate, estimated straight from test records."""

import numpy as np
import pandas as pd
from pydantic import Field

from epifit.errors import InputError
from epifit.inference.direct import retest_rates, shedding_loglik
from epifit.inference.intervals import chi_square_cutoff
from epifit.io.job import DataSection
from epifit.io.settings import Count, Level, Settings
from epifit.io.tables import Table
from epifit.studies.base import Context, Outcome, Study, at_once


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


class Retest(Settings):
    """Counts of first tests, of retests on new symptoms, and of other retests."""

    first: Count
    symptomatic: int = Field(ge=0)
    repeat: int = Field(ge=0)
    resamples: Count = 10_000
    level: Level = 0.95


def shedding(context: Context, settings: Shedding) -> Outcome:
    data = settings.data or context.job.data
    if data.source is None:
        raise InputError("shedding needs a table of repeat tests: set shedding.data.")
    table = Table(data.source, data, [settings.days, settings.result])
    days, positive = table.numbers(settings.days, counts=True), table.numbers(settings.result, counts=True)
    for index in np.flatnonzero(positive > 1)[:1]:
        raise table.error(index, "a result must be 1 or 0", settings.result)
    durations = np.arange(settings.longest + 1)
    chances = settings.sensitivity_infectious, settings.sensitivity_shedding, 1 - settings.specificity
    logliks = shedding_loglik(days, positive, durations, settings.infectious_days, chances)
    inside = durations[logliks >= logliks.max() - chi_square_cutoff(settings.level)]
    interval = [int(inside[0]), None if inside[-1] == settings.longest else int(inside[-1])]
    summary = {"days": int(logliks.argmax()), "interval": interval, "level": settings.level, "tests": len(table)}
    return Outcome({"shedding": summary}, {"shedding": pd.DataFrame({"days": durations, "loglik": logliks})})


def retest(context: Context, settings: Retest) -> Outcome:
    rates = retest_rates(
        settings.first, settings.symptomatic, settings.repeat, settings.resamples, context.rng("retest")
    )
    interval = np.quantile(rates, [(1 - settings.level) / 2, (1 + settings.level) / 2], method="nearest")
    rate = settings.repeat / (settings.first + settings.symptomatic)
    return Outcome({"retest": {"rate": rate, "interval": [*interval], "level": settings.level}})


def _check_shedding(context: Context, settings: Shedding) -> float:
    shedding(context, settings)
    return 0


SHEDDING = Study(Shedding, _check_shedding, at_once(shedding))
RETEST = Study(Retest, lambda context, settings: 0, at_once(retest))
