"""ABC says when its answer is in doubt, and its threshold means one thing."""

import random

import numpy as np
import pytest
from scipy import stats
from support import LOCAL, NO_EXTRAS

import epifit as ef
from epifit.studies.abc.checks import Tally


def toss(p, rng):
    return [rng.binomial(50, p["p"])]


def abc(simulate=toss, observed=(34,), prior=None, model=None, **settings):
    simulator = ef.Simulator("coin", simulate, {"p": 0.5}, list(observed), **model or {})
    keys = NO_EXTRAS | {"priors.p": prior or {"uniform": [0, 1]}}
    return ef.study("abc", simulator, **{"population": 100, "generations": 4} | settings, **LOCAL | {"set": keys})


def assert_posterior_mean(found, mean, sd):
    ess = found.summary["abc"]["stages"][0]["ess"]
    assert found.estimates["p"] == pytest.approx(mean, abs=4.5 * sd / np.sqrt(ess))


def seeded_from_rng(p, rng):
    np.random.seed(rng.integers(2**32))
    return [np.random.binomial(50, p["p"])]


def self_seeded(p, rng):
    np.random.seed(1)
    return [np.random.normal(50 * p["p"])]


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"observed": [50]},
        {"simulate": seeded_from_rng},
        {"simulate": lambda p, rng: [50 * p["p"]], "generations": 12},
        {"simulate": lambda p, rng: rng.normal(p["p"], 1, 200), "observed": np.random.default_rng(0).normal(0, 1, 200)},
        {"model": {"distance": lambda a, b: abs(a[0] - b[0]) - 1e-16 if a[0] > 5 else np.inf}},
    ],
)
def test_a_sound_fit_has_no_warning(case):
    assert abc(**case).warnings == []


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ({"simulate": lambda p, rng: [np.random.normal(34 + p["p"])]}, "20 of 20 simulations changed"),
        ({"simulate": lambda p, rng: [random.gauss(34, 1) + rng.normal()]}, "20 of 20 simulations changed"),
        ({"simulate": self_seeded}, "seeds a global generator"),
        ({"observed": [80]}, "1 of 1 compared values lie outside"),
        ({"observed": [51]}, "1 of 1 compared values lie outside"),
        ({"simulate": lambda p, rng: toss(p, rng) * 2, "observed": [5, 45], "generations": 8}, "does not reach"),
        ({"model": {"distance": lambda a, b: abs(a[0] - b[0]) if a[0] < 40 else np.nan}}, "had a distance of NaN"),
        (
            {
                "simulate": lambda p, rng: [*toss(p, rng), np.nan],
                "observed": [34, 0],
                "model": {"summaries": np.nanmax},
            },
            "yet had a finite distance",
        ),
        ({"threshold": 100}, "little more than the prior"),
        ({"population": 3, "generations": 2, "simulate": lambda p, rng: [rng.normal(34)]}, "of 3 points"),
    ],
)
def test_a_doubtful_fit_has_its_warning(case, message):
    found = abc(**case)
    coded = zip(found.summary["warning_codes"], found.warnings, strict=True)
    (warning,) = [text for code, text in coded if code.startswith("abc_")]
    assert message in warning


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_failed_simulations_are_counted_and_placed(bad, monkeypatch):
    tried, seen = [], []
    add = Tally.add
    monkeypatch.setattr(Tally, "add", lambda *call: seen.append(len(tried)) or add(*call))
    found = abc(lambda p, rng: tried.append(p["p"]) or ([bad] if p["p"] > 0.68 else toss(p, rng)))
    failed = [p for p in tried[: seen[-1]] if p > 0.68]
    assert found.warnings[0].startswith(f"{len(failed):,} of {seen[-1]:,} simulations gave NaN or infinity")
    assert f"p from {min(failed):.4g} to {max(failed):.4g}" in found.warnings[0]


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ({"model": {"distance": lambda a, b: a[0] - b[0]}}, r"negative, down to -34, in \d+ of 500"),
        ({"distance": lambda a, b: -np.inf}, "negative, down to -inf, in 500 of 500"),
        ({"simulate": lambda p, rng: [np.nan], "budget": 700}, "700 of 700 simulations gave NaN"),
        ({"prior": {"uniform": [0, 2]}}, r"error in 2\d\d of 500 simulations, with p from 1.* ValueError"),
        ({"model": {"summaries": lambda data: [data[0], np.nan]}}, "1 of 2 summaries of the observed data"),
    ],
)
def test_a_fit_that_cannot_be_right_is_refused(case, message):
    with pytest.raises(ef.EpifitError, match=message):
        abc(**case)


@pytest.mark.parametrize("scaling", ["adaptive", "prior", "none"])
def test_the_threshold_is_in_the_datas_units(scaling):
    """Within 3 of 34 heads, each count is as likely, so the posterior is an even mixture of betas."""
    found = abc(threshold=3, scaling=scaling, population=1000, generations=30)
    thresholds = found.tables["generations"].threshold
    assert thresholds.is_monotonic_decreasing and thresholds.iloc[-1] == 3 and not found.warnings
    assert set(found.tables["posterior"].distance) == {0, 1, 2, 3}
    parts = stats.beta(np.arange(31, 38) + 1, 51 - np.arange(31, 38))
    sd, ess = np.sqrt(parts.var().mean() + parts.mean().var()), found.tables["generations"].ess.iloc[-1]
    assert_posterior_mean(found, parts.mean().mean(), sd)
    assert found.tables["posterior_summary"].sd[0] == pytest.approx(sd, rel=4.5 / np.sqrt(2 * ess))


def test_scaling_still_lets_a_small_feature_count():
    def simulate(p, rng):
        return [1000 * rng.normal(), rng.normal(p["p"], 0.05) / 1000]

    found = abc(simulate, [0, 0.0003], threshold=150, population=400, generations=30)
    assert found.summary["abc"]["stages"][0]["stopped_by"] == "threshold"
    assert found.tables["posterior"].distance.max() <= 150 and found.tables["posterior_summary"].sd[0] < 0.06
    assert_posterior_mean(found, 0.3, 0.05)


def test_a_second_stage_stays_within_the_first_priors():
    assert abc(observed=[49], refine=0.5).tables["posterior"].p.max() <= 1
