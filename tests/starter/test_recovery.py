"""From a simulated outbreak, through the job that `new` writes, back to the values that made it."""

import datetime
import re

import numpy as np
import pandas as pd
import pytest
from outbreaks import noisy, outbreak, save, weekly
from scipy import optimize
from support import LOCAL, NO_EXTRAS, cli, cli_json

import epifit as ef

pytestmark = pytest.mark.filterwarnings("ignore:.*(decline_needs_immunity|outbreak_under_way|reported_unknown)")

PERIODS = {"latent": 3, "infectious": 4}
QUICK = {
    "study": "search",
    "search.starts": 8,
    "search.stages": [{"passes": 15, "particles": 200}],
    "search.finalists": 2,
    "search.evaluation": {"particles": 500, "replicates": 3},
    "search.final": {"particles": 1000, "replicates": 3},
}


def fitted(job, keys=None):
    return ef.run(job, **LOCAL | {"set": NO_EXTRAS | (keys or {})})


def stepper(job):
    return next(each for each in ("exact", "discrete", "ode") if f'"{each}"' in job.with_name("model.py").read_text())


def assert_holds(fit, name, truth, within):
    low, high = fit.intervals[name]
    assert low <= truth <= high
    assert high - low < within


def test_a_small_daily_outbreak_after_leading_zeros():
    onsets, _ = outbreak(600, [2.5], days=70, **PERIODS)
    job = ef.new(save(np.r_[[0] * 60, noisy(onsets, 0.6)]), population=600, **PERIODS)
    fit = fitted(job, QUICK)
    assert stepper(job) == "exact"
    assert fit.derived["R0"] == pytest.approx(2.5, rel=0.2)
    assert fit.estimates["reported"] == pytest.approx(0.6, rel=0.2)


def test_a_weekly_outbreak_in_a_town():
    onsets, _ = outbreak(20_000, [1.8], days=154, first=10, **PERIODS)
    job = ef.new(save(noisy(weekly(onsets), 0.2), time="week"), population=20_000, **PERIODS)
    assert stepper(job) == "discrete"
    assert fitted(job, QUICK).derived["R0"] == pytest.approx(1.8, rel=0.08)


@pytest.mark.validation
def test_a_change_among_millions_is_found_and_dated():
    onsets, _ = outbreak(30_000_000, [2.4, 0.7], days=110, first=200, change=50, **PERIODS)
    job = ef.new(save(noisy(onsets, 0.3, size=200)), population="30 million", changes=1, **PERIODS)
    fit = fitted(job, {"study": "search", "search.starts": 16})
    assert stepper(job) == "ode"
    assert (fit.derived["R0"], fit.derived["R_phase2"]) == pytest.approx((2.4, 0.7), rel=0.03)
    assert fit.estimates["change1"] == pytest.approx(50, abs=0.5)
    assert "benchmark_beats_model" not in fit.warning_codes

    # The same model at the true date, where a slip of one day would show.
    known = ef.new("simulated.csv", "known", population=3e7, change=datetime.date(2024, 2, 19), **PERIODS)
    at = {name: value for name, value in fit.estimates.items() if name != "change1"}
    logliks = [ef.loglik(known, None, at | day, particles=1, workers=0).loglik
               for day in ({}, {"change1": 49}, {"change1": 51})]  # fmt: skip
    assert logliks[0] > max(logliks[1:]) + 5


def test_steps_bias_neither_the_periods_nor_r0():
    """The final size depends on R0 alone, and the days spent in a stage on its mean."""
    save([1, 2, 3, 4, 5, 6, 7, 6, 5, 4, 3, 2, 1], step=7)
    job = ef.new("simulated.csv", population=10**7, latent=6, infectious=4, stepper="discrete")
    model = job.with_name("model.py")
    model.write_text(re.sub(r"^STEP = \S+", "STEP = 1", model.read_text(), flags=re.M))
    values = {"beta": 0.5, "initial_infections": 1000}
    states = ef.simulate({"file": model}, {"end": 500}, values, states=True)
    infected = states.R.iloc[-1]
    assert infected / 1e7 == pytest.approx(optimize.brentq(lambda z: z - 1 + np.exp(-2 * z), 0.1, 1), rel=0.002)
    assert (states.E.sum() / infected, states.I.sum() / infected) == pytest.approx((6, 4), rel=0.002)


CASES = {
    "small, daily": (1500, [2.5], 3, 4, 84, 0.5, 1),
    "small, weekly, SIR": (2000, [1.8], 0, 6, 140, 0.7, 7),
    "town, daily": (20_000, [2.0], 2, 3, 98, 0.2, 1),
    "city, weekly": (5_000_000, [1.6], 3, 4, 280, 0.1, 7),
    "controlled, weekly": (2_000_000, [2.2, 0.6], 5, 5, 154, 0.6, 7),
}


@pytest.mark.validation
@pytest.mark.parametrize("case", CASES)
def test_the_job_as_written_recovers_the_truth(case):
    people, r_values, latent, infectious, days, share, step = CASES[case]
    change = 57 if len(r_values) > 1 else np.inf
    onsets, _ = outbreak(people, r_values, latent, infectious, days, change=change, first=8)
    file = save(noisy(weekly(onsets) if step == 7 else onsets, share), step=step)
    given = {"population": people, "latent": latent, "infectious": infectious, "changes": len(r_values) - 1}
    given |= {"reported": share} if given["changes"] else {}  # or else immunity could explain the fall as well
    fit = fitted(job := ef.new(file, **given))
    print(f"\n{case}, {stepper(job)}: {fit.intervals} {fit.warning_codes}")
    for name, truth in zip(["R0", "R_phase2"], r_values, strict=False):
        assert_holds(fit, name, truth, within=0.7 * truth)
    assert "benchmark_beats_model" not in fit.warning_codes


@pytest.mark.validation
def test_a_series_that_starts_in_mid_outbreak_gives_the_r_of_that_time():
    onsets, ill = outbreak(1_000_000, [2.5], days=140, first=50, **PERIODS)
    first = int(onsets.argmax()) - 7
    counts = np.rint(0.2 * ill[first:]).astype(int)
    fit = fitted(ef.new(save(counts, column="in bed"), population=10**6, **PERIODS), {"study": "search"})
    exposed = PERIODS["latent"] * onsets[first - 1 : first + 1].mean()
    assert fit.derived["R_start"] == pytest.approx(2.5 * (1 - (onsets[:first].sum() + exposed) / 1e6), rel=0.01)
    assert "R0" not in fit.derived


REAL = {
    "consett_1948": (["--population", 38_000, "--latent", 8, "--infectious", 5], False),
    "nhs_calls_london": (["--population", "8.9 million", "--latent", 3, "--infectious", 5], True),
    "sl_ebola_by_age_long": (["--latent", 10, "--infectious", 7], True),
    "boarding_school_flu": (["--population", 763, "--latent", 1, "--infectious", 2, "--column", "in_bed"], False),
}


@pytest.mark.validation
@pytest.mark.parametrize("name", REAL)
def test_real_tables_reach_a_report_that_says_whether_they_fit(shared, name, tmp_path):
    flags, fits_badly = REAL[name]
    if name.startswith("sl_"):
        flags = [*flags, "--population", pd.read_csv(shared / "data/sl_population_wpp2019.csv")["pop"].sum()]
    started = cli_json("new", shared / f"data/{name}.csv", *flags)
    print(cli("run", started["job"], "--workers", 0, "--out", "results").stdout)
    fit = ef.load("results")
    assert None not in fit.intervals[started["reproduction_numbers"][0]]
    assert ("benchmark_beats_model" in fit.warning_codes) == fits_badly
    assert ("fits these data badly" in (tmp_path / "results/report.html").read_text()) == fits_badly
