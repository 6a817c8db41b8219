"""R(t) from totals, on outbreaks whose R is known. Run this file to print the table of docs/rt.md."""

import numpy as np
import pytest
from scipy import optimize
from support import rng

from epifit.inference.rt import Counts, reproduction_numbers, serial_interval
from epifit.inference.rt_totals import Prior, daily_cases

PRIOR = Prior.of(5, 5)
WEEKS, MONTHS = [7] * 12, [31, 28, 31, 30, 31, 30, 31, 31]

# The days of each period, R from given days on, the serial interval's mean and SD, first cases a day, imports a day.
OUTBREAKS = {
    "days, R 1.3": ([1] * 84, {0: 1.3}, (4.8, 2.3), 20, 0),
    "weeks, R 1.3": (WEEKS, {0: 1.3}, (4.8, 2.3), 20, 0),
    "weeks, R 1.3, short interval": (WEEKS, {0: 1.3}, (3, 1.5), 20, 0),
    "weeks, R 1.5 then 0.7": (WEEKS, {0: 1.5, 42: 0.7}, (4.8, 2.3), 20, 0),
    "weeks, the same in midweek": (WEEKS, {0: 1.5, 45: 0.7}, (4.8, 2.3), 20, 0),
    "weeks, R 0.6, imports": (WEEKS, {0: 0.6}, (4.8, 2.3), 20, 15),
    "weeks, R 1, few cases": (WEEKS, {0: 1}, (4.8, 2.3), 3, 0),
    "2, 2 and 3 days, R 1.3": ([2, 2, 3] * 12, {0: 1.3}, (4.8, 2.3), 20, 0),
    "months, R 1.1 then 0.9": (MONTHS, {0: 1.1, 120: 0.9}, (4.8, 2.3), 20, 0),
    "months, the same in mid-month": (MONTHS, {0: 1.1, 135: 0.9}, (4.8, 2.3), 20, 0),
}


def outbreaks(name, runs):
    """Each one's table of R, with the truth: R's mean over the window, weighted by the days' infectors.

    The first five days' cases are given, and so count as imported.
    """
    days, changes, moments, seeds, imports = OUTBREAKS[name]
    days, serial, generator = np.array(days), serial_interval(*moments), rng()
    imported = np.where(np.arange(days.sum()) < 5, seeds, imports)
    local, pressures = np.zeros((2, runs, days.sum()))
    truth = np.repeat(list(changes.values()), np.diff([*changes, days.sum()]))
    for day, r in enumerate(truth):
        lags = np.arange(1, min(day + 1, len(serial)))
        pressures[:, day] = (local[:, day - lags] + imported[day - lags]) @ serial[lags]
        local[:, day] = generator.poisson(r * pressures[:, day])
    begins = np.cumsum(days) - days
    for cases, pressure in zip(local, pressures + 1e-12, strict=True):
        counts = Counts(np.add.reduceat(cases, begins), np.add.reduceat(imported, begins), days)
        table = reproduction_numbers(counts, serial, 7, PRIOR)
        windows = map(slice, begins[table["first"]], np.cumsum(days)[table["last"]], strict=False)
        yield table.assign(truth=[np.average(truth[each], weights=pressure[each]) for each in windows])


def scores(name, runs):
    """By outbreak and window: the mean's relative error, and whether the interval holds R. NaN where flagged."""
    tables = [table.where(~table.mostly_prior).astype(float) for table in outbreaks(name, runs)]
    errors = np.array([table["mean"] / table.truth - 1 for table in tables])
    covered = np.array([table.truth.between(table.q025, table.q975) for table in tables])
    return errors, np.where(np.isnan(errors), np.nan, covered)


@pytest.mark.parametrize(
    ("name", "bias", "coverage"),
    [
        ("days, R 1.3", 0.005, 0.95),
        ("weeks, R 1.3", 0.015, 0.95),
        ("weeks, R 1.5 then 0.7", 0.03, 0.95),
        ("weeks, the same in midweek", 0.1, 0.78),
        ("weeks, R 0.6, imports", 0.015, 0.95),
        ("2, 2 and 3 days, R 1.3", 0.02, 0.95),
        ("months, R 1.1 then 0.9", 0.01, 0.95),
        ("months, the same in mid-month", 0.1, 0.78),
    ],
)
def test_a_known_r_is_recovered_in_every_window_after_the_first(name, bias, coverage):
    runs = 100
    errors, covered = (each[:, 1:] for each in scores(name, runs))
    assert (np.abs(errors.mean(axis=0)) < bias + 4.5 * errors.std(axis=0) / np.sqrt(runs)).all()
    assert covered.mean() > coverage - 4.5 * covered.mean(axis=1).std() / np.sqrt(runs)


@pytest.mark.parametrize("growth", [-0.08, 0, 0.05])
@pytest.mark.parametrize("days", [WEEKS, MONTHS, [2, 2, 3, 1, 14] * 4])
def test_an_exponential_curve_is_reconstructed(days, growth):
    """With an interval of 1 or 2 days, the second period's infectors are all in the data, and nothing is lost."""
    days, serial = np.array(days), np.array([0, 0.5, 0.5])
    curve = 1e15 * np.exp(growth * np.arange(days.sum()))
    totals = np.add.reduceat(curve, np.cumsum(days) - days)
    np.testing.assert_allclose(daily_cases(totals, days, serial, PRIOR), curve, rtol=1e-5)
    found = reproduction_numbers(Counts(totals, 0 * totals, days), serial, 7, PRIOR)
    np.testing.assert_allclose(found["mean"], 2 / (np.exp(-growth) + np.exp(-2 * growth)), rtol=1e-6)


def test_the_reconstruction_is_where_the_em_converges():
    totals, serial = np.array([8.0, 20, 45, 90, 150, 190, 160, 110, 60, 30, 14, 6]), np.array([0, 1, 3, 3, 2, 1]) / 10

    def growth(r):
        return optimize.brentq(lambda rate: r * serial @ np.exp(-rate * np.arange(6)) - 1, -2, 2)

    daily = np.repeat(totals / 7, 7)
    for _ in range(200):
        pressure = np.convolve(daily, serial)[:84].reshape(12, 7).sum(axis=1)
        rates = [growth(r) for r in ((1 + totals) / (0.2 + pressure))[1:]]
        curves = np.exp(np.outer([rates[0], *rates], np.arange(7)))
        daily = (curves * (totals / curves.sum(axis=1))[:, None]).ravel()
    np.testing.assert_allclose(daily_cases(totals, np.array(WEEKS), serial, PRIOR), daily, rtol=1e-6)


def test_any_totals_are_kept_and_give_finite_estimates():
    generator = rng()
    for _ in range(100):
        days = generator.choice([1, 2, 7, 31, 365], 10)
        totals = generator.choice([0, 0, 1, 3, 50, 1e9], 10) + (np.arange(10) == 4)
        serial = serial_interval(generator.uniform(1.1, 9), generator.uniform(0.1, 9))
        daily = daily_cases(totals, days, serial, PRIOR)
        np.testing.assert_allclose(np.add.reduceat(daily, np.cumsum(days) - days), totals)
        found = reproduction_numbers(Counts(totals, 0 * totals, days), serial, 7, PRIOR)
        assert np.isfinite(found.q975).all() and (found.q025 > 0).all()


if __name__ == "__main__":
    for name in OUTBREAKS:
        errors, covered = scores(name, 1000)
        later = np.nanmean(errors[:, 1:], axis=0)
        print(
            f"| {name} | {np.nanmean(errors[:, 1:]):+.1%} | {later[np.abs(later).argmax()]:+.1%} "
            f"| {np.nanmean(covered[:, 1:]):.0%} | {np.nanmean(errors[:, 0]):+.1%}, {np.nanmean(covered[:, 0]):.0%} |"
        )
