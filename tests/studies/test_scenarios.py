"""Scenarios against closed forms."""

import numpy as np
from support import LOCAL

import epifit as ef


def test_scenario_contrasts_match_closed_forms():
    model = ef.Model("dying")
    alive = model.compartment("alive", 100)
    model.flow(alive, None, model.parameter("k", 0.1) * alive)
    experiments = [{"name": "faster", "vary": {"k": [0.1, 0.2]}}]
    found = ef.study("scenarios", model, {"end": 5}, runs=4000, experiments=experiments, level=0.9999, **LOCAL)
    (contrast,) = found.tables["contrasts"].itertuples()
    assert contrast.difference_low < 100 * (np.exp(-1) - np.exp(-0.5)) < contrast.difference_high
    assert contrast.percent_low < 100 * np.expm1(-0.5) < contrast.percent_high < contrast.percent_low + 1.5
