"""`epifit new --drift` gives R(t) from a mechanism."""

import numpy as np
import pytest
from outbreaks import noisy, outbreak, save
from support import LOCAL

import epifit as ef

GIVEN = {"population": 3_000_000, "latent": 3, "infectious": 4, "reported": 0.4, "drift": True}
WEEK = np.array([1.3, 1.1, 1.1, 1.1, 1.1, 0.8, 0.5])  # from a Monday


def simulated(week, first=300, size=300):
    onsets, _ = outbreak(GIVEN["population"], [1.8, 0.7], 3, 4, 84, first=first, change=43)
    return noisy(onsets * np.resize(week, len(onsets)), GIVEN["reported"], size=size)


@pytest.mark.filterwarnings("ignore:.*values_missing")
@pytest.mark.parametrize(("skipped", "blank"), [(0, []), (3, []), (0, range(9, 84, 6))])
def test_a_weekly_rhythm_is_taken_for_reporting(skipped, blank):
    counts = simulated(WEEK, first=5000, size=10**6)
    counts = counts.astype(float)
    counts[:skipped], counts[list(blank)] = 0, np.nan
    text = ef.new(save(counts), set={"data.start": f"2024-01-0{skipped}"} if skipped else {}, **GIVEN)
    scope = {}
    exec(text.with_name("model.py").read_text(), scope)
    sizes = [value for name, value in scope["model"].freeze().defaults.items() if name.startswith("weekday[")]
    assert sizes == pytest.approx(WEEK[1:] / WEEK[0], rel=0.03)


def test_no_rhythm_is_invented_and_none_is_guessed_without_dates():
    assert "weekday" not in ef.new(save(simulated(np.ones(7))), **GIVEN).with_name("model.py").read_text()
    job = ef.new(save(simulated(WEEK), "undated.csv", time="day"), **GIVEN)
    assert "weekly rhythm, which R(t) will follow" in job.read_text()


@pytest.mark.parametrize("flag", [{"changes": 1}, {"stepper": "ode"}])
def test_flags_that_cannot_go_with_a_drift_are_refused(flag):
    with pytest.raises(ef.InputError, match="--drift"):
        ef.new(save([1, 2, 3]), **GIVEN, **flag)


@pytest.mark.validation
def test_the_job_as_written_follows_a_fall_in_transmission():
    fit = ef.run(ef.new(save(simulated(WEEK)), **GIVEN), **LOCAL)
    curve = fit.tables["hidden"].query("variable == 'R_effective' and (5 < time < 36 or 50 < time < 80)")
    truth = np.where(curve.time < 43, 1.8, 0.7)
    print(f"\n{fit.intervals} {fit.warning_codes}; median error {np.median(abs(curve['median'] / truth - 1)):.3f}")
    assert ((curve.q025 < truth) & (truth < curve.q975)).mean() > 0.9
    assert np.median(abs(curve["median"] / truth - 1)) < 0.15
