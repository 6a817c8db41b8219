"""The search and profiles on generated problems whose likelihood is known exactly, and checks of that examination."""

from collections import Counter

import numpy as np
import pytest
from answers import CUTOFF, solve
from generator import PROBLEMS, problem
from score import score
from verdicts import failure, judge, meets_requirement, totals

import epifit as ef

DEVELOPMENT_SEED, REPORT_SEED = 1, 2


def assert_filter_agrees(made):
    exact = solve(made)
    name = next(iter(made.estimate))
    end = max(exact["intervals"][name], key=lambda value: abs(value - exact["estimates"][name]))
    # A short way towards an end, since a filter cannot measure the depths beside a ridge or between modes.
    for way in 0.5 ** np.arange(30):
        value = exact["estimates"][name] + way * (end - exact["estimates"][name])
        beside = exact["estimates"] | {name: round(value) if made.domains[name] == "count" else value}
        if made.loglik(beside) > exact["loglik"] - 3:
            break
    for point in (exact["estimates"], beside):
        found = ef.loglik(made.model, made.data, point, particles=10_000, replicates=10, workers=0)
        assert found.loglik == pytest.approx(made.loglik(point), abs=6 * found.se + 1e-3), made.structure


@pytest.mark.validation
def test_default_settings_meet_the_requirement(tmp_path):
    total = totals(score(REPORT_SEED, tmp_path, processes=2))
    assert meets_requirement(total), total


@pytest.mark.validation
def test_every_structure_has_the_likelihood_that_is_claimed():
    problems = [problem(DEVELOPMENT_SEED, number) for number in range(PROBLEMS)]
    assert min(Counter(len(made.estimate) for made in problems).values()) >= 15
    for made in {made.structure: made for made in problems}.values():
        assert_filter_agrees(made)


@pytest.mark.parametrize("number", [2, 19])
def test_exact_likelihood_is_the_filters(number):
    assert_filter_agrees(problem(DEVELOPMENT_SEED, number))


def test_exact_interval_is_the_hull_of_both_modes():
    made = problem(DEVELOPMENT_SEED, 19)
    exact, grid = solve(made), np.linspace(*made.estimate["frequency"], 50_001)
    heights = made.logliks(grid[:, None])
    assert exact["loglik"] == pytest.approx(heights.max(), abs=0.01)
    assert exact["intervals"]["frequency"] == pytest.approx(grid[heights > heights.max() - CUTOFF][[0, -1]], abs=2e-4)
    assert exact["second_mode_gap"] < CUTOFF


def test_verdicts_on_made_up_answers():
    made = problem(DEVELOPMENT_SEED, 1)
    exact = solve(made)
    (low, high), (bottom, _) = exact["intervals"]["level"], made.estimate["level"]
    assert exact["on_bound"] == ["level"]
    is_low = low == pytest.approx(bottom)

    def verdict(*codes, off=0.0, estimates=exact["estimates"], intervals=None):
        ends = (None, high + off * (high - low)) if is_low else (low + off * (high - low), None)
        intervals = {"level": ends} if intervals is None else intervals
        return judge(made, exact, estimates, exact["loglik"], intervals, [""] * len(codes), codes)["verdict"]

    assert verdict() == verdict("on_bound", "interval_open_range", "step_matters", off=0.09) == "right"
    assert verdict("several_modes") == verdict("not_identified") == verdict("anything_else") == "false_alarm"
    assert verdict(off=0.11) == verdict("on_bound", "step_unchecked", off=-0.11) == verdict(intervals={}) == "silent"
    assert verdict(estimates={"level": (low + high) / 2}) == "silent"
    assert verdict("anything_else", off=0.11) == failure(ValueError())["verdict"] == "warned"

    old_text = "The estimate of level, 1, lies on the bound 1 of its range."
    beaten = judge(made, exact | {"loglik": exact["loglik"] - 1}, exact["estimates"], None, {}, [old_text])
    assert beaten["above_exact_maximum"]
    assert (beaten["codes"], beaten["alarms"]) == (["on_bound"], [])
