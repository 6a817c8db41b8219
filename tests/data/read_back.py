"""A model whose likelihood shows how long each row was taken to be, and which rows there are."""

import datetime

import numpy as np
import pandas as pd

import epifit as ef
from epifit.data.covariates import open_other_tables
from epifit.data.reading import Clock, open_table, read_series
from epifit.data.section import DataSection

DAY = datetime.date


def counting(unit="day", columns=("cases",), covariate=None):
    model = ef.Model("counting", stepper="ode", time_unit=unit)
    rate = model.parameter("rate", 3) * (model.covariate(covariate) if covariate else 1)
    model.flow(None, model.compartment("X"), rate, count=model.counter("new"))
    for name in columns:
        model.observe(name, ef.Poisson(model["new"]))
    return model


def read(source, model=None, **keys):
    model = model or counting()
    spec, data = model.freeze(), DataSection(file=source, **keys)
    return read_series(
        spec, data, open_table(spec, data), Clock(model.step, model.time_unit), open_other_tables(spec, data)
    )


def periods(reading, name="cases"):
    """For each value: the end of its period, as a date if it has one; its length; and the value."""
    series = reading.series
    lengths = series.times - series.periods.get(name, series.starts)
    return [
        (series.calendar.date(time) if reading.dated else round(time, 9), round(length, 9), value)
        for time, length, value in zip(series.times[1:], lengths[1:], series.observed[name][1:], strict=True)
        if not np.isnan(value)
    ]


def codes(reading):
    return [each.code for each in reading.warnings]


def spaced(first, days, counts):
    return [(first + datetime.timedelta(days * k), days, count) for k, count in enumerate(counts)]


def table(counts, **columns):
    return pd.DataFrame({**columns, "cases": counts})
