"""A model past a limit is refused at the declaration that passes it."""

import pandas as pd
import pytest

import epifit as ef
from epifit import limits
from epifit.families.wards.model import multi_ward, single_ward


def test_states_and_strata_are_refused_as_they_are_declared():
    model, half = ef.Model("large"), ef.by_stratum(range(limits.STATES // 2), 0)
    model.compartments(S=half, I=half)
    for declare in (lambda: model.compartment("R", half), lambda: model.counter("new")):
        with pytest.raises(ef.ModelError, match="states; the limit is 20,000"):
            declare()
    with pytest.raises(ef.ModelError, match="20,001 strata"):
        ef.by_stratum(range(limits.STATES + 1), 0)


def many_events(stepper: str = "exact"):
    model = ef.Model("many", stepper=stepper)
    X = model.compartment("X", 1)
    for _ in range(limits.STEPPED_EVENTS + 1):
        model.flow(None, X, 1)
    raise ef.ModelError("declared to the end")


def test_events_are_held_to_the_stepper_that_the_job_will_use():
    with pytest.raises(ef.ModelError, match="ode stepper takes up to 20,000 events"):
        many_events("ode")
    with pytest.raises(ef.ModelError, match="ode stepper takes up to 20,000 events"):
        ef.study("loglik", many_events, set={"model.stepper": "ode"})
    with pytest.raises(ef.ModelError, match="declared to the end"):
        ef.study("loglik", many_events, set={"model.stepper": "exact", "model.options.stepper": "ode"})


def test_too_many_wards_are_refused_before_their_matrix_is_read():
    wards = ef.Table(pd.DataFrame({"ward": range(1300), "patients": 20, "staff": 10, "stay": 7}))
    with pytest.raises(ef.ModelError, match="at least 26,000 states"):
        multi_ward(wards, ef.Table(pd.DataFrame({"nothing": [1]})))
    assert len(single_ward().freeze().states) >= 26_000 / 1300
