"""The forecast against the forward algorithm, and against models whose future is plain."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from posterior_problems import CHAIN_PRIORS, _chain_grid, table
from scipy import linalg, special, stats
from support import LOCAL, NO_EXTRAS, SIS_CASES, assert_same_tables, cli, sis

import epifit as ef
from epifit.conditioning.future.hubverse import COLUMNS, HUB_LEVELS
from epifit.errors import InputError
from epifit.inference.one_step import LEVELS
from epifit.report.parts import styled
from epifit.storage.folder import Stored
from epifit.studies.forecast.findings import findings_of
from epifit.studies.forecast.report import forecast_section

INFECTED, COUNTS = np.arange(11), np.arange(80)
EMITTED = stats.poisson.pmf(COUNTS, 0.2 + 0.8 * INFECTED[:, None])
FADING = [3, 5, 4, 7, 6, 3, 2, 1, 0, 0]
ASKED = {"horizon": 4, "thresholds": {"cases": [6, 12], "I": 5}}


class Forward:
    """The chain of `support.sis` at points that count in proportion to their likelihood."""

    def __init__(self, cases, beta, gamma):
        beta, gamma = (each.ravel()[:, None] for each in np.broadcast_arrays(beta, gamma))
        rates = np.zeros((len(beta), 11, 11))
        rates[:, INFECTED[:-1], INFECTED[1:]] = ((0.1 + beta * INFECTED / 10) * (10 - INFECTED))[:, :-1]
        rates[:, INFECTED[1:], INFECTED[:-1]] = gamma * INFECTED[1:]
        rates[:, INFECTED, INFECTED] = -rates.sum(axis=2)
        self.step, belief = linalg.expm(rates), np.tile(np.eye(11)[2], (len(beta), 1))
        for count in cases:
            belief = self.moved(belief) * EMITTED[:, count]
            belief /= belief.sum()
        self.belief = belief

    def moved(self, belief):
        return np.einsum("p...i,pij->p...j", belief, self.step)

    def surviving(self, rows, kept=1):
        """By row and state, the chance of getting there if each row keeps only a share of each state."""
        belief, found = self.belief, []
        for _ in range(rows):
            belief = self.moved(belief) * kept
            found.append(belief.sum(axis=0))
        return np.array(found)

    def totals(self, rows):
        """By row, the distribution of the cases so far."""
        belief, found = self.belief[:, None, :] * (COUNTS == 0)[:, None], []
        added = np.array([linalg.toeplitz(each, np.zeros(len(COUNTS))) for each in EMITTED])
        for _ in range(rows):
            belief = np.einsum("jts,psj->ptj", added, self.moved(belief), optimize=True)
            found.append(belief.sum(axis=(0, 2)))
        return np.array(found)


def assert_forward(tables, exact, slack=0.0):
    """`slack` is the Monte Carlo error of a posterior, as a share of an SD."""

    def assert_spread(rows, masses):
        values = np.arange(masses.shape[1])
        means = masses @ values
        sds = np.sqrt(masses @ values**2 - means**2)
        assert (np.abs(rows["mean"] - means) <= 4.5 * np.hypot(rows.mean_se, slack * sds)).all()
        assert (rows.mean_se < 0.04 * sds).all()
        below = np.c_[np.zeros(len(masses)), masses.cumsum(axis=1)]
        for name, level in LEVELS.items():
            error, at = 4.5 * np.hypot(0.02, slack) * np.sqrt(level * (1 - level)), rows[name].to_numpy(int)
            assert (below[range(len(at)), at] <= level + error).all()
            assert (below[range(len(at)), at + 1] >= level - error).all()

    def assert_chances(variable, event, threshold, expected):
        rows = tables["forecast_chances"].fillna(0).set_index(["variable", "event", "threshold"]).sort_index()
        rows = rows.loc[variable, event, threshold].sort_values("time")
        floor = np.sqrt(expected * (1 - expected)) * np.hypot(0.005, slack)
        assert (np.abs(rows.chance - expected) <= 4.5 * np.hypot(rows.chance_se, floor)).all()
        assert (rows.chance_se < 0.02).all()

    states, totals, bands = exact.surviving(4), exact.totals(4), tables["forecast"]
    assert_spread(bands[bands.variable == "I"], states)
    assert_spread(bands[bands.variable == "cases"], states @ EMITTED)
    assert_spread(tables["forecast_totals"].query("variable == 'cases' and window == 'horizon'"), totals[-1:])
    assert_chances("cases", "reached_at", 6, states @ EMITTED[:, 6:].sum(axis=1))
    assert_chances("cases", "reached_by", 6, 1 - exact.surviving(4, EMITTED[:, :6].sum(axis=1)).sum(axis=1))
    assert_chances("cases", "total_reached", 12, 1 - totals[:, :12].sum(axis=1))
    assert_chances("I", "reached_by", 5, 1 - exact.surviving(4, INFECTED < 5).sum(axis=1))
    assert_chances("infected", "extinct", 0, np.r_[exact.belief[:, 0].sum(), states[:, 0]])


def forecast(model, data, keys=(), **settings):
    return ef.study("forecast", model, data, **(LOCAL | {"set": NO_EXTRAS | dict(keys)}), **settings)


def section(found):
    with styled():
        return forecast_section(Stored(found.folder, found.summary, {}, found.tables))


def sentences(found):
    return [each.text for each in findings_of(Stored(found.folder, found.summary, {}, found.tables))]


def test_at_given_values_it_is_the_forward_algorithm():
    found = forecast(sis(), table(cases=FADING), parameters={"gamma": 1.2}, **ASKED)
    assert_forward(found.tables, Forward(FADING, 1.5, 1.2))
    about = found.summary["forecast"]
    assert (about["estimate_kind"], about["infected"], about["can_restart"]) == ("given", ["I"], True)
    assert found.tables["forecast"].query("variable == 'cases'").time.tolist() == [11, 12, 13, 14]
    assert not found.warnings and about["hubverse"] is None
    assert sentences(found)[-1].endswith("infection may come back after that.")


@pytest.mark.validation
@pytest.mark.parametrize("cases", [FADING, SIS_CASES])
def test_with_a_posterior_it_is_the_forward_algorithm_over_a_grid(cases):
    found = forecast(sis(), table(cases=cases), {"priors": CHAIN_PRIORS}, **ASKED)
    assert found.summary["forecast"]["estimate_kind"] == "posterior"
    assert_forward(found.tables, Forward(cases, *_chain_grid(30)), slack=0.02)


def test_a_panel_s_units_have_their_own_parameters_and_ends():
    units = {"a": (FADING, 0.7), "b": (SIS_CASES[:6], 2.5)}
    data = pd.concat(table(cases=cases).assign(ward=name) for name, (cases, _) in units.items())
    keys = {"panel": {"by": "ward", "separate": ["beta"]}, "data.origin": "2024-03-01"}
    keys |= {"parameters": {f"beta[{name}]": beta for name, (_, beta) in units.items()}}
    found = forecast(sis(), data, keys, hubverse={"location": {"a": "01"}}, filters=100, particles=1000, **ASKED)
    for name, (cases, beta) in units.items():
        own = {key: rows[rows.unit == name] for key, rows in found.tables.items() if key.startswith("forecast")}
        assert_forward(own, Forward(cases, beta, 0.6))
    hub = pd.read_csv(found.folder / "forecast_hubverse.csv", dtype={"location": str})
    assert hub.groupby("location").horizon.agg(["min", "max"]).to_numpy().tolist() == [[1, 4], [-3, 0]]
    assert "in b, the highest of 2 units," in sentences(found)[0]


def dwindling():
    """Its size is seen exactly."""
    model = ef.Model("dwindling")
    I = model.compartment("I", 10)
    model.flow(I, None, 0.5 * I)
    model.observe("ill", ef.Binomial(I, 1))
    return model


def test_lost_filters_are_counted_and_the_loss_of_all_is_an_error():
    found = forecast(dwindling(), table(ill=[3]), horizon=3, infected="I", particles=16, filters=200, paths=8000)
    about, chances = found.summary["forecast"], found.tables["forecast_chances"]
    assert "forecast_filters_lost" in found.warning_codes and about["paths"] < 8000 and not about["can_restart"]
    assert (np.abs(chances.chance - (1 - np.exp(-0.5 * np.arange(4))) ** 3) <= 4.5 * chances.chance_se).all()
    with pytest.raises(InputError, match="needs outbreaks that agree with the data"):
        forecast(dwindling(), table(ill=[3, 4]), horizon=1, particles=16)


def steady():
    """Each day has `rate * x` events for certain, reported in four ways."""
    model = ef.Model("steady", stepper="ode", time_unit="day")
    X, new, ever = model.compartment("X", 0), model.counter("new"), model.counter("ever", cumulative=True)
    model.flow(None, X, model.parameter("rate", 10) * model.covariate("x"), count=[new, ever])
    model.observe("daily", ef.Poisson(new))
    model.observe("weekly", ef.Poisson(new))
    model.observe("late", ef.Poisson(model.delayed(new, probabilities=[0, 0, 1])))
    model.observe("total", ef.Cumulative(ever))
    model.derive("since_the_end", model.time - model.final_time + 0 * X)
    model.derive("doubled", 2 * new)
    model.derive("ratio", new / X)
    return model


def steady_data():
    data = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=17), "x": 1, "daily": 10, "late": 0})
    data["weekly"] = np.where(data.index % 7 == 6, 70, np.nan)
    data["total"] = np.where(data.index < 15, 9 * data.index, np.nan)
    return {"file": data, "covers": {"weekly": 7}}


def test_open_periods_delays_and_running_totals_go_on():
    windows = [2, ["2024-01-20", "2024-01-22"]]
    found = forecast(steady(), steady_data(), horizon="11 days", assume={"x": 3}, windows=windows, paths=4000)
    bands, totals = (found.tables[name].set_index("variable") for name in ("forecast", "forecast_totals"))

    def assert_means(rows, expected):
        assert np.all(np.abs(rows["mean"].to_numpy() - expected) <= 4.5 * np.sqrt(np.divide(expected, 4000)))

    assert bands.loc["weekly"].time.tolist() == [21, 28]
    assert_means(bands.loc["weekly"], [3 * 10 + 4 * 30, 7 * 30])
    assert_means(bands.loc["late"], [10, 10, *[30] * 9])
    assert bands.loc["total"]["median"].tolist() == [9 * 14 + 20 + 30 * day for day in range(1, 12)]
    assert bands.loc["since_the_end"]["mean"].tolist() == [*range(1, 12)]
    assert set(totals.index) == {"daily", "weekly", "late", "new", "doubled"}
    assert_means(totals.loc["daily"], [60, 90, 330])
    assert totals.loc["weekly"].since.tolist() == [14, 14]
    assert found.summary["forecast"]["assumed"] == {"x": "held at 3"}
    assert found.summary["forecast"]["no_extinction"] == "the model is deterministic"
    assert sentences(found)[0].startswith("From 18 Jan to 19 Jan 2024, the total of daily is forecast to be about 60 (")
    shown = section(found)
    assert shown.tables[0].iloc[1].tolist()[:3] == ["daily", "from 20 Jan to 22 Jan 2024", "90"]
    assert "The forecast assumes x held at 3." in shown.text and len(shown.figures["forecast"].axes) == 4

    hub = pd.read_csv(found.folder / "forecast_hubverse.csv")
    weekly = hub[hub.target == "weekly"]
    assert tuple(hub.columns) == COLUMNS and set(hub.reference_date) == {"2024-01-17"}
    assert weekly.output_type_id.tolist() == 2 * list(HUB_LEVELS)
    assert [*weekly.groupby(["horizon", "target_end_date"]).groups] == [(1, "2024-01-21"), (2, "2024-01-28")]
    error = 4.5 * np.sqrt(weekly.output_type_id * (1 - weekly.output_type_id) / 4000)
    means = np.repeat([150, 210], 23)
    assert (special.pdtr(weekly.value, means) >= weekly.output_type_id - error).all()
    assert (special.pdtr(weekly.value - 1, means) <= weekly.output_type_id + error).all()


def test_what_the_reader_might_not_expect_is_said():
    keys = steady_data()
    keys["file"].loc[15:, ["daily", "late"]] = np.nan
    found = forecast(steady(), keys, horizon=1.5, assume={"x": "last"}, paths=100)
    assert {"horizon_rounded", "forecast_after_gap", "column_not_forecast"} <= set(found.warning_codes)


@pytest.mark.validation
def test_stays_shares_strata_late_reports_and_a_law_without_a_sampler():
    model, age = ef.Model("mixed", time_unit="day"), ef.strata(age=["young", "old"])
    model.stay("ward", mean=8, sd=4, to=None, initial=100)
    new, seen, nobody = (
        model.counter("new"),
        model.counter("seen", strata=age),
        model.compartment("nobody", age),
    )
    model.flow(None, model.compartment("X", 0), 20, count=new)
    model.flow(None, nobody, 5, count=seen)
    model.observe("so_far", ef.Poisson(model.reported_so_far(new, probabilities=[0.2, 0.3, 0.5])))
    model.observe(["a", "b"], ef.Multinomial(model.covariate("typed", counts=True), [1, 3]))
    model.observe("visits", ef.Poisson(seen))
    model.observe("odd", ef.Custom(lambda y, mean: -((y - mean) ** 2) / 200, mean=new))
    data = table(so_far=[20, 20, 10, 4], a=1, b=3, typed=4, odd=20, **{"visits[young]": 5, "visits[old]": 5})
    found = forecast(model, data, horizon=4, assume={"typed": 40}, thresholds={"seen": 12})
    bands = found.tables["forecast"].set_index("variable")
    staying = 100 * stats.gamma.sf(np.arange(5, 9), 4, scale=2)
    for name, expected in {"ward": staying, "so_far": 20, "a": 10, "b": 30, "visits": 10, "seen": 10}.items():
        assert (np.abs(bands.loc[name]["mean"] - expected) <= 4.5 * bands.loc[name].mean_se).all(), name
    np.testing.assert_allclose(bands.loc["a"]["mean"].to_numpy() + bands.loc["b"]["mean"].to_numpy(), 40)
    assert "odd" not in bands.index and "column_not_forecast" in found.warning_codes
    assert len(sentences(found)) == 4 and "forecast_incomplete" not in found.warning_codes


def test_a_period_that_is_partly_unreported_is_warned_of():
    model = ef.Model("late", stepper="ode")
    new = model.counter("new")
    model.flow(None, model.compartment("X", 0), 100, count=new)
    model.observe("daily", ef.Poisson(new))
    model.observe("weekly", ef.Poisson(model.reported_so_far(new, probabilities=[0.2, 0.3, 0.5])))
    data = {"file": table(daily=[100] * 8, weekly=[None] * 6 + [650, None]), "covers": {"weekly": 7}}
    assert "forecast_incomplete" in forecast(model, data, horizon=6).warning_codes


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"assume": {}}, r"\[forecast.assume\]\n    x = "),
        ({"thresholds": {"dialy": 3}}, "forecast.thresholds names 'dialy'.*'daily'"),
        ({"variables": ["Y"]}, "forecast.variables names 'Y'"),
        ({"windows": [2.5]}, "must be whole rows"),
        ({"windows": ["3 weeks"]}, "must be whole rows"),
        ({"windows": [[3, 2]]}, "must end after it begins"),
        ({"infected": "X"}, "never dies out"),
        ({"hubverse": {"targets": {"X": "level"}}}, "no column 'X' is forecast"),
        ({"hubverse": {"location": {"north": "01"}}}, "there is no unit 'north'"),
        ({"horizon": 50_000, "paths": 100_000}, "would not fit"),
    ],
)
def test_bad_settings_are_refused_before_any_work(settings, message):
    with pytest.raises(InputError, match=message):
        forecast(steady(), steady_data(), **{"horizon": 7, "assume": {"x": 1}} | settings)


@pytest.mark.validation
def test_the_command_line_gives_the_same_on_two_workers():
    table(cases=SIS_CASES).to_csv("cases.csv", index=False)
    Path("model.py").write_text(
        f"import sys\nsys.path[:0] = {[str(Path(__file__).parents[1])]}\nfrom support import sis\nmodel = sis()\n"
    )
    Path("job.toml").write_text(
        'study = "forecast"\nmodel.file = "model.py"\ndata.file = "cases.csv"\nrun.tracking = false\n'
        "[forecast]\nhorizon = 3\nwindows = [[1, 3]]\nthresholds.cases = 8\n"
    )
    for workers in (0, 2):
        cli("run", "job.toml", "--workers", workers, "--out", f"on_{workers}")
    assert_same_tables(ef.load("on_2"), ef.load("on_0"))
    assert "What comes next" in Path("on_2/report.html").read_text()
    assert "already finished" in cli("run", "on_0/job.toml", "--workers", 0, "--out", "on_0").stderr
