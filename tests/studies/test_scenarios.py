"""Scenarios against closed forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import LOCAL, NO_EXTRAS, arrivals

import epifit as ef
from epifit.job import stored


def test_scenario_contrasts_match_closed_forms():
    model = ef.Model("dying")
    alive = model.compartment("alive", 100)
    model.flow(alive, None, model.parameter("k", 0.1) * alive)
    experiments = [{"name": "faster", "vary": {"k": [0.1, 0.2]}}]
    found = ef.study("scenarios", model, {"end": 5}, runs=4000, experiments=experiments, level=0.9999, **LOCAL)
    (contrast,) = found.tables["contrasts"].itertuples()
    assert contrast.difference_low < 100 * (np.exp(-1) - np.exp(-0.5)) < contrast.difference_high
    assert contrast.percent_low < 100 * np.expm1(-0.5) < contrast.percent_high < contrast.percent_low + 1.5


def ward(isolation: bool = False):
    model = ef.Model("ward", stepper="ode")
    carriers = model.compartment("carriers", 100)
    model.flow(
        carriers, None, (model.parameter("faster", 1) if isolation else model.parameter("slower", 0.1)) * carriers
    )
    return model


def test_a_parameter_that_exists_only_under_an_option():
    def means(**experiment):
        experiments = [{"name": "x", **experiment}]
        found = ef.study("scenarios", ward, {"end": 1}, parameters={"slower": 0.2}, experiments=experiments, **LOCAL)
        return -np.log(found.tables["scenarios"]["mean"].to_numpy() / 100)

    assert means(vary={"isolation": [False, True]}, set={"faster": 3}) == pytest.approx([0.2, 3])
    assert means(set={"isolation": 1}, vary={"faster": [2, 4]}) == pytest.approx([2, 4])
    for experiment, message in (
        ({"faster": 3}, "'faster' is no parameter or option"),
        ({"isolaton": 1}, "mean 'isolation'"),
    ):
        with pytest.raises(ef.InputError, match=message):
            means(set=experiment)


def test_another_fit_is_read_once(monkeypatch):
    Path("summary.json").write_text('{"estimates": {"slower": 0.5}}')
    reads, read_json = [], stored.read_json
    monkeypatch.setattr(stored, "read_json", lambda path: reads.append(path) or read_json(path))
    found = ef.study("scenarios", ward, {"end": 1}, from_fit="summary.json", **LOCAL)
    assert found.tables["scenarios"]["mean"][0] == pytest.approx(100 * np.exp(-0.5)) and len(reads) == 1


def test_another_fit_holds_in_every_unit_and_replaces_the_jobs_own():
    Path("summary.json").write_text('{"estimates": {"rate": 7}}')
    data = pd.DataFrame({"time": [1, 1], "ward": ["a", "b"], "y": [2, 3]})
    keys = NO_EXTRAS | {
        "study": ["search", "scenarios"],
        "search.starts": 1,
        "panel": {"by": "ward", "separate": "rate"},
    }
    options = {"estimate": {"rate": [1, 9]}, "from_fit": "summary.json", "outcomes": "state_y"}
    found = ef.study("scenarios", arrivals("y"), data, **options, **LOCAL | {"set": keys})
    assert found.tables["scenarios"]["mean"].tolist() == pytest.approx([7, 7])
    assert found.summary["scenarios"]["estimate_kind"] == "given"


def test_a_key_cannot_be_varied_across_itself():
    experiments = [{"name": "x", "vary": {"slower": [1, 2]}, "across": {"slower": [3]}}]
    with pytest.raises(ef.InputError, match="both vary and across"):
        ef.study("scenarios", ward, {"end": 1}, experiments=experiments, **LOCAL)
