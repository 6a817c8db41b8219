"""How often patients are tested again, straight from counts of tests (Shirreff et al. 2022)."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from epifit.job.context import Context
from epifit.job.study import Study, StudyResult, at_once
from epifit.report.display import Display, number
from epifit.report.parts import Finding, Section
from epifit.settings import Count, Level, Settings
from epifit.storage.folder import Stored


class Retest(Settings):
    """Counts of first tests, of retests on new symptoms, and of other retests."""

    first: Count
    symptomatic: int = Field(ge=0)
    repeat: int = Field(ge=0)
    resamples: Count = 10_000
    level: Level = 0.95


@dataclass(frozen=True, kw_only=True, eq=False)
class RetestResult(StudyResult):
    key = "retest"

    rate: float
    interval: list[float]
    level: float


def work(context: Context, settings: Retest) -> RetestResult:
    rates = retest_rates(
        settings.first, settings.symptomatic, settings.repeat, settings.resamples, context.rng("retest")
    )
    interval = np.quantile(rates, [(1 - settings.level) / 2, (1 + settings.level) / 2], method="nearest")
    rate = settings.repeat / (settings.first + settings.symptomatic)
    return RetestResult(rate=rate, interval=[*interval], level=settings.level)


def retest_rates(first: int, symptomatic: int, repeat: int, resamples: int, rng: np.random.Generator) -> np.ndarray:
    """Bootstrap values of repeat tests over first and newly symptomatic tests, resampling the tests."""
    total = first + symptomatic + repeat
    repeats = rng.binomial(total, repeat / total, resamples)
    with np.errstate(divide="ignore"):
        return np.asarray(repeats / (total - repeats))


def retest_section(stored: Stored) -> Section:
    about = stored.summary["retest"]
    interval = Display({}).interval("", about["interval"])
    text = f"{number(about['rate'])} ({about['level']:.0%} bootstrap interval {interval})."
    sentence = f"The number of repeat tests for each first or symptomatic test is estimated at {text}"
    return Section("Retest rate", text, findings=[Finding("estimates", sentence)])


STUDY = Study(Retest, lambda context, settings: 0, at_once(work), {"retest": retest_section}, effort=("resamples",))
