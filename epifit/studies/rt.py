"""R(t) from a column of daily counts."""

import pandas as pd

from epifit.errors import InputError
from epifit.inference.rt import reproduction_numbers
from epifit.io.job import DataSection
from epifit.io.settings import Count, Positive, Settings
from epifit.io.tables import Table
from epifit.io.timeline import TIME_COLUMNS, read_timeline
from epifit.studies.base import Context, Outcome, Study, at_once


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


def check(context: Context, settings: Rt) -> float:
    rt_table(settings.data or context.job.data, settings)
    return 0


def work(context: Context, settings: Rt) -> Outcome:
    table = rt_table(settings.data or context.job.data, settings)
    return Outcome({"rt": {"windows": len(table), "last": table.iloc[-1].to_dict()}}, {"rt": table})


STUDY = Study(Rt, check, at_once(work))
