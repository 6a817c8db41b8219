"""R(t) from a column of daily counts."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from epifit.data.section import DataSection
from epifit.data.tables import Table
from epifit.data.timeline import TIME_COLUMNS, read_timeline
from epifit.errors import InputError
from epifit.inference.rt import reproduction_numbers
from epifit.job.context import Context
from epifit.job.study import Study, StudyResult, at_once
from epifit.report.parts import BLUE, GREY, Section, date_ticks, panels
from epifit.settings import Count, Positive, Settings
from epifit.storage.folder import Stored


class Rt(Settings):
    """`data` replaces the job's data."""

    column: str
    si_mean: Positive
    si_sd: Positive
    window: Count = 7
    prior_mean: Positive = 5
    prior_sd: Positive = 5
    data: DataSection | None = None


def rt_table(data: DataSection, settings: Rt) -> pd.DataFrame:
    if data.source is None:
        raise InputError("rt needs data: set rt.data or data.file.")
    line = read_timeline(Table(data.source, data, [settings.column, *TIME_COLUMNS]), data, step=1)
    if gap := line.first_gap():
        raise InputError(f"{gap} R(t) needs a count for every day; add the missing days.")
    cases = line.table.numbers(settings.column, counts=True)
    table = reproduction_numbers(cases, **settings.model_dump(exclude={"column", "data"}))
    labels = [line.calendar.date(time) if line.dated else time for time in line.times]
    ends = {"window_start": [labels[i] for i in table["first"]], "window_end": [labels[i] for i in table["last"]]}
    return pd.concat([pd.DataFrame(ends), table.drop(columns=["first", "last"])], axis=1)


@dataclass(frozen=True, kw_only=True, eq=False)
class RtResult(StudyResult):
    key = "rt"

    windows: int
    last: dict[str, Any]


def _table(context: Context, settings: Rt) -> pd.DataFrame:
    return context.read("rt", lambda: rt_table(settings.data or context.job.data, settings))


def check(context: Context, settings: Rt) -> float:
    _table(context, settings)
    return 0


def work(context: Context, settings: Rt) -> RtResult:
    table = _table(context, settings)
    return RtResult(tables={"rt": table}, windows=len(table), last=table.iloc[-1].to_dict())


def rt_section(stored: Stored) -> Section:
    rows = stored.tables["rt"]
    figure, (axes,) = panels(1, height=3.2)
    axes.fill_between(rows.window_end, rows.q025, rows.q975, color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(rows.window_end, rows["median"], color=BLUE)
    axes.axhline(1, color=GREY, linestyle="--", linewidth=0.9)
    axes.set(xlabel="end of window", ylabel="R", ylim=(0, None))
    if not pd.api.types.is_numeric_dtype(rows.window_end):
        date_ticks(axes.xaxis)
    text = (
        "The median and 95% credible interval by the method of Cori et al. (2013). It takes counts at face value, "
        "so more testing looks like more transmission; early windows mostly reflect the prior."
    )
    return Section("Reproduction number over time", text, figures={"rt": figure})


STUDY = Study(Rt, check, at_once(work), {"rt": rt_section})
