"""How rows, periods, covariates and draws lie in time. The models are ODEs, so every answer is exact."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, strategies as st
from scipy import stats
from support import LOCAL, NO_EXTRAS, arrivals, sis

import epifit as ef

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def loglik(model, frame, parameters=None, **keys):
    return ef.loglik(model, {"file": frame, **keys}, parameters, particles=64, replicates=1, workers=0)


def states(model, frame=None, parameters=None, **keys):
    return ef.simulate(model, keys | ({} if frame is None else {"file": frame}), parameters, states=True)


def poisson(counts, means):
    return pytest.approx(stats.poisson.logpmf(counts, means).sum(), abs=1e-6)


def two_streams(**clock):
    """100 cases and 10 deaths in a unit of time. `again` reads the cases' counter too."""
    model = ef.Model("two", stepper="ode", **clock)
    X, cases, deaths = model.compartment("X"), model.counter("new"), model.counter("died")
    model.flow(None, X, model.parameter("a", 100), count=cases)
    model.flow(None, X, model.parameter("b", 10), count=deaths)
    for column, counter in (("cases", cases), ("deaths", deaths), ("again", cases)):
        model.observe(column, ef.Poisson(counter))
    return model


DAYS = np.arange(1, 29)
DAILY = pd.DataFrame(
    {"day": DAYS, "cases": 100, "deaths": np.where(DAYS % 7, np.nan, 70), "again": np.where(DAYS % 14, np.nan, 1400)}
)
COVERS = {"deaths": 7, "again": 14}
COUNTS = [100] * 28 + [70] * 4 + [1400] * 2


def test_columns_of_several_frequencies_fit_together():
    for keys in ({"covers": COVERS}, {"gaps": "span"}, {"covers": {"deaths": "span", "again": 14}}):
        found = loglik(two_streams(), DAILY, **keys)
        assert found.loglik == poisson(COUNTS, COUNTS) and not found.warnings
    fit = ef.search(two_streams(), {"file": DAILY, "covers": COVERS}, {"a": (1, 500), "b": (1, 500)}, starts=2, **LOCAL)
    assert fit.estimates == pytest.approx({"a": 100, "b": 10}, rel=1e-3)
    deaths = fit.tables["fitted"].query("variable == 'deaths'").dropna(subset="median")
    assert deaths.time.tolist() == [7, 14, 21, 28] and np.allclose(deaths.filtered, 70, rtol=1e-3)


def test_a_column_with_few_values_is_asked_about():
    with pytest.raises(ef.InputError, match=r"'deaths' has a value only every 7 rows.*deaths = 7 .*deaths = 1 "):
        loglik(two_streams(), DAILY, gaps="missing")
    sampled = loglik(two_streams(), DAILY, covers={"deaths": 1, "again": 14})
    assert sampled.loglik == poisson(COUNTS, [100] * 28 + [10] * 4 + [1400] * 2)
    with pytest.raises(ef.InputError, match=r"some only 1\. Set data\.step"):
        loglik(arrivals(), pd.DataFrame({"day": [1, 2, 4, 6, 8], "y": 5}), gaps="missing")


@pytest.mark.parametrize(
    ("covers", "message"),
    [
        ({"deaths": 14}, "would count the same events twice"),
        ({"death": 7}, "Did you mean 'deaths'"),
        ({"deaths": "1 week"}, "has no unit of time"),
        ({"deaths": 0}, "must be a number above 0, or a period"),
    ],
)
def test_mistaken_periods(covers, message):
    with pytest.raises(ef.InputError, match=message):
        loglik(two_streams(), DAILY, covers=COVERS | covers)


def test_a_period_is_never_cut_short_by_the_start():
    found = loglik(two_streams(), DAILY, covers=COVERS, start=3)
    later = [100] * 25 + [70] * 3 + [1400]
    assert found.loglik == poisson(later, later) and "'deaths' of time 7 covers time before" in str(found.warnings)
    assert loglik(arrivals(), pd.DataFrame({"day": [14, 28], "y": 70}), step=1, covers={"y": 14}).loglik == poisson(
        [70, 70], 70
    )


@given(st.sets(st.integers(2, 19)), st.sets(st.floats(1, 20), max_size=3), st.sampled_from(["missing", "span"]))
@example(set(), {1.9921875, 2.005}, "missing")
@example({5, 6}, {4.004, 4.996, 6.003}, "missing")
def test_blank_rows_change_no_bit(blank, added, gaps):
    table = pd.DataFrame({"day": np.arange(1.0, 21), "cases": [np.nan if day in blank else 4 for day in range(1, 21)]})
    more = pd.concat([table, pd.DataFrame({"day": sorted(added - set(table.day))})])
    assert len({loglik(sis(), each, step=1, gaps=gaps).loglik for each in (table, table.dropna(), more)}) == 1


@pytest.mark.parametrize(("unit", "days"), [("hour", 1 / 24), ("week", 7), ("year", 365.25)])
def test_dates_and_periods_are_converted_to_the_models_unit(unit, days):
    dated = DAILY.assign(day=pd.date_range("2024-02-20", periods=28))
    model, keys = two_streams(time_unit=unit), {"covers": {"deaths": "1 week", "again": "14 days"}}
    model.derive("open", model.time > model.parameter("opening", 0, "time"))
    rates = {"a": 100 * days, "b": 10 * days, "opening": datetime.date(2024, 3, 1)}
    assert loglik(model, dated, rates, **keys).loglik == poisson(COUNTS, COUNTS)
    simulated = states(model, dated, rates, **keys)
    assert simulated.day.tolist() == dated.day.dt.date.tolist() and simulated.open.sum() == 17
    settings = LOCAL | {"set": NO_EXTRAS | {"run.report": unit == "week"}}
    fit = ef.search(model, {"file": dated, **keys}, {"a": (days, 500 * days)}, parameters=rates, starts=1, **settings)
    assert fit.summary["time_unit"] == unit and fit.tables["filter"].date.iloc[-1] == datetime.date(2024, 3, 18)
    assert np.ptp(fit.plot("fit").axes[0].lines[0].get_xdata()) == pytest.approx(27)


def admitting(count=lambda model: 3, at=None, **clock):
    model = ef.Model("admitting", stepper="ode", **clock)
    model.arrive("in", count(model), to=model.compartment("X"), at=at)
    model.observe("y", ef.Poisson(model["X"]))
    return model


def test_draws_fire_at_every_step():
    table = pd.DataFrame({"time": [1, 2, 12, 13], "y": 1})
    for model in (admitting(step=1), admitting()):
        for gaps in ("missing", "span"):
            assert states(model, table, gaps=gaps).X.tolist() == [3, 6, 36, 39]
    assert states(admitting(step=1), table, start=-10).X.tolist() == [33, 36, 66, 69]
    assert states(admitting(step=0.5), end=14, step=7).X.tolist() == [42, 84]
    assert states(admitting(step=2), end=4, step=1).X.tolist() == [3, 3, 6, 6]
    assert states(admitting(at=0), end=2).X.tolist() == [3, 3]


def test_a_count_in_the_data_is_spent_once():
    weekly = pd.DataFrame({"day": [7, 14], "due": [4, 6], "y": 1})
    for counts, totals, said in ((True, [4, 10], "once for each value"), (False, [28, 70], "at every step")):
        model = admitting(lambda model, counts=counts: model.covariate("due", counts=counts), step=1)
        with pytest.warns(UserWarning, match=said):
            assert states(model, weekly, step=7).X.tolist() == totals
    daily = pd.DataFrame({"day": range(1, 15), "due": range(14)})
    model = admitting(lambda model: model.covariate("due", counts=True))
    assert states(model, weekly.drop(columns="due"), covariates=daily).X.tolist() == [21, 91]


def gathering(interpolate=False):
    """X is the integral of w."""
    model = ef.Model("gathering", stepper="ode")
    model.covariate("w", interpolate=interpolate)
    model.flow(None, model.compartment("X"), model["w"])
    model.derive("now", model["w"])
    return model


def test_covariates_keep_their_own_times():
    other = pd.DataFrame({"time": [0, 1.5, 4, 9], "w": [2, 4, 1, 3]})
    found = states(gathering(True), end=6, step=3, covariates=other)
    np.testing.assert_allclose(found[["X", "now"]].astype(float), [[9.15, 2.2], [13.55, 1.8]])
    for holds, right in (("until", [[7.5, 1], [14.5, 3]]), ("from", [[9, 4], [15, 1]])):
        found = states(gathering(), end=6, step=3, covariates={"file": other, "holds": holds})
        np.testing.assert_allclose(found[["X", "now"]].astype(float), right)
    with pytest.raises(ef.InputError, match='holds = "until"'):
        states(gathering(), end=6, covariates=other)
    with pytest.raises(ef.InputError, match=r"'w' is known only up to time 9.*data\.extend"):
        states(gathering(True), end=12, covariates=other)
    assert states(gathering(True), end=12, covariates=other, extend="w").X.iloc[-1] == pytest.approx(20.75 + 9)


def test_a_covariate_in_the_data_may_skip_rows():
    table = pd.DataFrame({"day": range(1, 7), "w": [None, 1, None, 3, None, 5]})
    found = states(gathering(), table.assign(y=0), start=0, step=1)
    assert found.dropna().X.tolist() == pytest.approx([2, 8, 18])
    with pytest.raises(ef.InputError, match=r"row 3, column 'w': the value is missing"):
        states(gathering(), table.assign(w=[1, 1, None, 1, 1, 1]))


def test_a_formula_marks_the_same_rows_wherever_it_stands():
    model = ef.Model("weekends", stepper="ode")
    weekend, within = model.time % 7 >= 5, model.counter("within")
    model.flow(None, model.compartment("X"), weekend, count=within)
    model.observe("y", ef.Binomial(1, weekend))
    model.derive("curve", weekend), model.derive("seventh", model.time % 7 == 0)
    found = states(model, end=14).astype(float)
    for name in ("within", "y", "curve"):
        assert found.time[found[name] > 0.5].tolist() == [6, 7, 13, 14]
    assert found.time[found.seventh == 1].tolist() == [7, 14]
    model.flow(None, model["X"], model.time == 3)
    with pytest.raises(ef.ModelError, match="holds only for an instant"):
        model.freeze()


def test_r0_takes_covariates_and_switches_at_one_time():
    model = ef.Model("r0", stepper="ode")
    I, w = model.compartment("I", 1), model.covariate("w", interpolate=True)
    model.flow(None, I, 0.5 * w * ef.where(model.time < 15, 1, 0.1) * I)
    model.flow(I, None, 0.25 * I)
    for name, time in (("curve", None), ("first", 0), ("later", 25)):
        model.derive(name, model.reproduction_number([I], time=time))
    found = states(model, pd.DataFrame({"time": [0, 10, 20, 30], "w": [1, 2, 4, 3]})).astype(float)
    np.testing.assert_allclose(found[["curve", "first", "later"]].T, [[2, 4, 0.8, 0.6], [2] * 4, [0.7] * 4])


def test_each_unit_of_a_panel_has_its_own_times_and_covariates():
    model = gathering(True)
    model.observe("y", ef.Poisson(model.parameter("seen", 1) * model["X"]))
    model.derive("length", model.final_time * model["seen"])
    table = pd.DataFrame({"ward": [*"aabbb"], "time": [1, 2, 12, 14, 16], "y": [1, 2, 6, 12, 18]})
    other = pd.DataFrame({"ward": [*"aabb"], "time": [0, 2, 10, 16], "w": [1, 1, 3, 3]})
    settings = LOCAL | {"set": NO_EXTRAS | {"panel.by": "ward"}}
    fit = ef.search(model, {"file": table, "covariates": other}, {"seen": (0.2, 5)}, starts=1, **settings)
    assert fit.loglik == poisson(table.y, table.y)
    assert fit.derived == pytest.approx({"length[a]": 2, "length[b]": 16}, rel=1e-3)


def test_at_least_sums_only_what_counts_a_period():
    model = arrivals()
    model.observe("total", ef.Cumulative(model["X"]))
    for name in ("X", "total", "arrived"):
        assert len(ef.simulate(model, end=10, at_least={name: 49.9})) == 10
        with pytest.raises(ef.InputError, match="None of"):
            ef.simulate(model, end=10, at_least={name: 51})


def test_a_fraction_of_an_individual_is_not_lost_in_silence():
    model = ef.Model("seeded")
    I = model.compartment("I", model.parameter("share", 0.0004) * 1000)
    model.observe("y", ef.Poisson(I + 1))
    table = pd.DataFrame({"day": [1], "y": 1})
    assert "initial value of 'I' is 0.4 and becomes 0" in str(loglik(model, table).warnings)
    assert not loglik(model, table, {"share": 0.0504}).warnings
    with pytest.warns(UserWarning, match=r"count of 'in' is 0\.3 and becomes 0"):
        ef.simulate(admitting(lambda model: 0.3), end=1)


def test_a_value_whose_period_the_start_cuts_short_is_not_fitted():
    weeks = pd.DataFrame({"day": [7, 14, 21], "cases": 700, "deaths": 70, "again": 700})
    found = loglik(two_streams(), weeks, start=10)
    assert found.loglik == poisson([700, 70, 700], [700, 70, 700]) and "before the start" in str(found.warnings)
    assert loglik(two_streams(), weeks, start=10, gaps="span").loglik == poisson(
        [700, 70, 700] * 2, [400, 40, 400, 700, 70, 700]
    )
    assert states(two_streams(), weeks, start=7).cases.isna().tolist() == [True, False, False]


def test_a_single_row_has_no_spacing_to_go_by():
    only = pd.DataFrame({"day": [30], "cases": 3000, "deaths": 300, "again": 3000})
    assert "'cases' is taken to cover a time of 1" in str(loglik(two_streams(), only, start=0).warnings)
    assert not loglik(two_streams(), only, start=0, gaps="span").warnings


def add_covariate(x, p, t, dt):
    x.X += p.w
    x.clock = t


def test_rounded_times_neither_lose_nor_repeat_a_discrete_step():
    model, weeks = ef.Model("map"), np.arange(1, 30)
    model.covariate("w")
    model.observe("y", ef.Poisson(model.compartment("X")))
    model.compartment("clock")
    model.step_with(add_covariate, 1 / 52, discrete=True)

    def table(digits):
        return pd.DataFrame({"time": np.round(2020 + weeks / 52, digits), "w": weeks, "y": np.cumsum(weeks)})

    for digits in (4, 6, 12):
        found = states(model, table(digits), start=2020).astype(float)
        np.testing.assert_allclose([found.X, found.clock], [np.cumsum(weeks), 2020 + (weeks - 1) / 52], rtol=1e-14)
    drifting = table(12).assign(time=weeks * 7 / 365.25)
    assert "0.019165 would fit" in str(loglik(model, drifting).warnings) and not loglik(model, table(6)).warnings
    assert "give more digits" in str(loglik(model, table(3), start=2020, gaps="span").warnings)


def test_r0_in_discrete_time_counts_whole_steps():
    model = ef.Model("chain", stepper="discrete", dt=0.5)
    S, E, I, ever = model.compartments(S=10**9, E=0, I=0, ever=0)
    model.flow(S, E, 2 * S * I / 10**9)
    model.flow(S, None, 0.2 * S)
    model.flow(E, I, 3 * E)
    model.flow(E, None, E)
    model.flow(I, ever, I)
    infectious_steps, before_leaving = 0.75 / -np.expm1(-0.5), -np.expm1(-0.1) / 0.1
    assert float(model.reproduction_number([E, I]).formula) == pytest.approx(
        2 * 0.5 * infectious_steps * before_leaving
    )


def test_a_panel_says_when_the_order_of_its_units_sets_time_0():
    def warnings(order, **keys):
        days = {"early": pd.date_range("2021-03-01", periods=3), "late": pd.date_range("2021-03-05", periods=3)}
        units = {name: {"data": {"frame": pd.DataFrame({"date": days[name], "cases": 1})}} for name in order}
        settings = LOCAL | {"set": NO_EXTRAS | {"panel.units": units} | keys}
        return str(ef.study("loglik", sis(), None, particles=16, **settings).warnings)

    assert "Time 0 is 2021-03-04" in warnings(["late", "early"])
    assert "Time 0" not in warnings(["early", "late"]) + warnings(["late", "early"], **{"data.origin": "2021-03-01"})


def test_a_covariates_time_moves_onto_a_row_only_if_it_was_rounded():
    rows = pd.DataFrame({"time": [1, 2, 3]})
    for times, reached in (([0, 1.004, 2.5, 3], 1 / 1.004), ([0, 1.004, 1.999, 3], 1)):
        other = pd.DataFrame({"time": times, "w": [0, 1, 1, 1]})
        assert states(gathering(True), rows, covariates=other).X[0] == pytest.approx(reached / 2)
