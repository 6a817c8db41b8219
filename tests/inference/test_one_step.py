"""One-step predictions against the forward algorithm, and their calibration."""

import numpy as np
import pytest
from scipy import stats
from support import RARE, SIS_CASES, paths, rng, series, sis, sis_exact

import epifit as ef
from epifit.inference.calibration import clear_departure, histogram, share_between
from epifit.inference.one_step import FIELDS, LEVELS, predict_one_step
from epifit.inference.tails import mixture_tails, unreached_tail


def predicted(cases, particles):
    spec, data = sis().freeze(), series(range(len(cases) + 1), {"cases": [np.nan, *cases]})
    found = predict_one_step(spec, data, spec.defaults, particles, rng())
    return dict(zip(FIELDS, found.columns["cases"][1:].T, strict=True))


def test_predictions_are_those_of_the_forward_algorithm():
    cases = [*SIS_CASES[:3], np.nan, 0, 14, 2]
    found = predicted(cases, 40_000)
    assert np.isnan(found["tail"][3])
    for row in np.flatnonzero(~np.isnan(cases)):
        chances = np.exp([sis_exact([*cases[:row], value])[0][-1] for value in range(26)])
        at_most, at_least = chances[: cases[row] + 1].sum(), chances[cases[row] :].sum()
        assert (found["pit_low"][row], found["pit_high"][row]) == pytest.approx((1 - at_least, at_most), abs=0.007)
        assert found["tail"][row] == pytest.approx(min(1, 2 * min(at_most, at_least)), rel=0.06)
        for name, level in LEVELS.items():
            lowest, highest = np.searchsorted(
                chances.cumsum(), level + np.array([-0.09, 0.09]) * np.sqrt(level * (1 - level))
            )
            assert lowest <= found[name][row] <= highest


@pytest.mark.parametrize(
    ("law", "arguments", "exact"),
    [
        (ef.Poisson(1), {"mean": np.array([0, 3, 3, 40.0])}, stats.poisson([0, 3, 3, 40])),
        (ef.NegativeBinomial(1, 1), {"mean": np.array([0, 6.0]), "size": 2}, stats.nbinom(2, [1, 0.25])),
        (ef.NegativeBinomial(1, 1), {"mean": 4.0, "size": 1e18}, stats.poisson(4)),
        (ef.Binomial(1, 1), {"trials": np.array([0, 3, 9.0]), "probability": 0.3}, stats.binom([0, 3, 9], 0.3)),
        (ef.Screening(1, 1), {"trials": 9, "probability": np.array([0, 0.2, 1])}, stats.binom(9, [0, 0.2, 1])),
        (ef.Normal(1, 1), {"mean": np.array([1, 2.0]), "sd": np.array([3, 1.0])}, stats.norm([1, 2], [3, 1])),
    ],
)
def test_tails_of_each_law(law, arguments, exact):
    for value in (0, 1, 3, 9, 30):
        expected = np.mean(exact.cdf(value)), np.mean(exact.sf(value - law.counts))
        assert mixture_tails(law, arguments, value) == pytest.approx(expected, rel=1e-5, abs=1e-300)


def test_a_value_just_beyond_the_last_particle_is_not_impossible():
    sample = np.sort(rng().normal(size=10_000))
    assert all(stats.norm.sf(4.5) < unreached_tail(sample, value) < 1e-3 for value in (-4.5, 4.5))
    assert unreached_tail(sample, 1) == 0 and unreached_tail(sample, 12) < 1e-8


def test_a_right_model_has_uniform_pits_and_a_wrong_one_has_not():
    cases = paths(sis(), series(range(601)), 1)["cases"][0, 1:]
    low, high = (predicted(cases, 1000)[name] for name in ("pit_low", "pit_high"))
    assert stats.kstest(rng().uniform(low, high), "uniform").pvalue > RARE
    assert histogram(low, high, 5) == pytest.approx([0.2] * 5, abs=0.06) and clear_departure(low, high, 0.002) is None
    for wrong, verdict in ((cases + 3, "too low"), (cases // 2, "too high"), (cases * 0 + 5, "too wide")):
        found = predicted(wrong[:100], 1000)
        assert clear_departure(found["pit_low"], found["pit_high"], 0.002) == verdict


def test_a_count_is_spread_over_its_step_and_a_measurement_is_not():
    low, high = np.array([0, 0.3, 1, 0]), np.array([0.5, 0.3, 1, 0])
    assert share_between(low, high, 0.25, 0.75) == pytest.approx(1.5 / 4)
    assert histogram(low, high, 4) == pytest.approx(np.array([1.5, 1.5, 0, 1]) / 4)


@pytest.mark.parametrize("size", [3, 20, 100])
def test_uniform_pits_seldom_look_wrong(size):
    samples = rng().random((2000, size))
    assert sum(clear_departure(each, each, 0.002) is not None for each in samples) <= 10
