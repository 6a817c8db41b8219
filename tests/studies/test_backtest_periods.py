"""A backtest on steady arrivals of 10 a day, whose every forecast is known: lags, gaps, delays and other tables."""

import numpy as np
import pandas as pd
import pytest
from support import LOCAL, NO_EXTRAS

import epifit as ef

DATES = pd.date_range("2024-01-06", periods=14, freq="7D")
DAYS = pd.date_range("2023-12-31", periods=98)
WEEKLY = pd.DataFrame({"date": DATES, "y": 70, "x": 1})
UNKNOWN = {"priors.rate": {"uniform": [1, 30]}}


def steady(reporting=None):
    model = ef.Model("steady", stepper="ode", time_unit="day")
    new = model.counter("new")
    model.flow(None, model.compartment("X"), model.parameter("rate", 10) * model.covariate("x"), count=new)
    model.observe("y", ef.Poisson(getattr(model, reporting)(new, probabilities=[0.1] * 10) if reporting else new))
    return model


def study(name, data, keys=(), model=None, **settings):
    options = LOCAL | {"set": NO_EXTRAS | dict(keys)} | {"assume": {"x": "last"}, "horizon": "2 weeks"} | settings
    return ef.study(name, model or steady(), data, **options)


def backtest(data, keys=(), origin=DATES[8], **settings):
    return study("backtest", data, keys, origins=[origin.date()], **settings)


def versions(table, dates, lag=0):
    return pd.concat(table[table.date <= each - pd.Timedelta(days=lag)].assign(as_of=each) for each in dates)


def assert_forecast(found, expected):
    np.testing.assert_allclose(found.tables["backtest"]["mean"], expected, rtol=0.04)


def test_a_forecast_is_scored_only_against_its_own_period():
    totals = WEEKLY.assign(y=WEEKLY.y.cumsum().where(WEEKLY.index != 9))
    found = study("backtest", {"file": totals, "cumulative": "y"}, origins=[DATES[8].date(), DATES[10].date()])
    table = found.tables["backtest"]
    assert table.observed.fillna(-1).tolist() == [-1, -1, 70, 70] and "truth_unlike" in found.warning_codes
    assert not table.wis_baseline.dropna().any()  # the total of two weeks is no past change
    for truth, is_scored in ((pd.DataFrame({"date": DAYS, "y": 10}), False), (WEEKLY, True)):
        assert backtest(WEEKLY, truth=truth).tables["backtest"].observed.notna().all() == is_scored


def test_a_covariate_in_another_table_counts_up_to_the_origin():
    known = pd.DataFrame({"date": DAYS, "x": np.where(DATES[6] >= DAYS, 1, 5)})
    assert_forecast(
        backtest({"file": versions(WEEKLY.drop(columns="x"), DATES[[8, 13]], 14), "covariates": known}), 350
    )


def test_weeks_that_are_not_yet_reported_are_no_zeros():
    data = {"file": versions(WEEKLY.drop(columns="x"), DATES[[8, 13]], 14), "gaps": "zero"}
    assert_forecast(backtest(data | {"covariates": pd.DataFrame({"date": DAYS, "x": 1})}, UNKNOWN), 70)


def test_a_unit_keeps_its_own_value_beside_a_prior():
    keys = UNKNOWN | {"panel.by": "ward", "panel.units.B.parameters.rate": 50}
    found = backtest(pd.concat([WEEKLY.assign(ward="A"), WEEKLY.assign(ward="B")]), keys)
    assert_forecast(found, found.tables["backtest"].unit.map({"A": 70, "B": 350}))


def test_running_totals_taken_for_counts_mark_the_scores():
    found = backtest(WEEKLY.assign(y=WEEKLY.y.cumsum()))
    assert [doubt.code for each in found.findings if "past forecasts" in each.text for doubt in each.doubts] == [
        "column_never_falls"
    ]


def test_one_day_in_each_week_is_not_told_as_the_weeks_total():
    found = study("forecast", {"file": WEEKLY.assign(y=10), "covers": {"y": 1}})
    assert "the value of y is forecast to be about 10" in found.findings[0].text


def test_the_callers_settings_stay_as_they_were():
    priors = {"rate": {"uniform": [1, 30]}}
    backtest(WEEKLY, {"priors": priors, "priors.rate.uniform": [1, 20]})
    assert priors == {"rate": {"uniform": [1, 30]}}


@pytest.mark.validation
def test_a_window_is_fitted_once_its_delay_has_filled():
    data = WEEKLY.assign(y=[28, 67] + [70] * 12)
    assert_forecast(backtest(data, UNKNOWN, model=steady("delayed"), window="5 weeks"), 70)


@pytest.mark.validation
def test_incomplete_rows_are_dated_by_their_version_and_are_no_truth():
    def version(day):
        return pd.DataFrame(
            {"as_of": DAYS[day], "date": DAYS[: day + 1], "x": 1, "y": np.minimum(day + 1 - np.arange(day + 1), 10)}
        )

    model, data = steady("reported_so_far"), pd.concat([version(40), version(55)])
    found = backtest(data, UNKNOWN, DAYS[44], model=model, horizon=4)
    assert_forecast(found, 10)
    assert found.tables["backtest"].observed.fillna(-1).tolist() == [10, 10, -1, -1]
    midweek = versions(WEEKLY, DATES[[8, 13]] + pd.Timedelta(days=4))
    assert "forecast_incomplete" in backtest(midweek, (), midweek.as_of.min(), model=model).warning_codes
