"""A parameter that cannot affect the likelihood is named, and no study gives it an estimate as if it could."""

import numpy as np
import pandas as pd
import pytest
from support import LOCAL, NO_EXTRAS

import epifit as ef

DATA = pd.DataFrame({"time": [1, 2, 3, 4], "y": [48, 55, 47, 50]})
RANGES = {"before": (10, 200), "after": (10, 200)}
QUICK = {"starts": 3}


def switching():
    """The mean is `before` until the switch, so its estimate is the mean of the data until then."""
    model = ef.Model("switching", stepper="ode")
    before, after, scale = model.rates(before=40, after=20, scale=1)
    switch = model.parameter("switch", 2, "time")
    X, new = model.compartment("X", 0), model.counter("new")
    model.flow(None, X, ef.where(model.time < switch, before, scale * after), count=new)
    model.observe("y", ef.Poisson(new))
    model.derive("ratio", after / before)
    model.derive("weekly", 7 * before)
    return model


def run(study, estimate=RANGES, keys=None, data=DATA, **parameters):
    settings = NO_EXTRAS | {"study": study, "search.starts": 3} | (keys or {})
    return ef.study("search", switching(), data, estimate=estimate, parameters=parameters, **LOCAL | {"set": settings})


def named(found):
    pairs = zip(found.warnings, found.warning_codes, strict=True)
    return " ".join(text for text, code in pairs if code == "not_identified")


def test_a_rate_after_the_data_has_no_estimate_interval_or_count_in_the_aic():
    found = run(["search", "profile", "predict"], keys={"predict": {"runs": 16, "sets": 8}}, switch=4)
    assert found.estimates == pytest.approx({"before": 50}, rel=1e-3) and found.summary["fixed"]["after"] == 20
    assert found.summary["aic"] == pytest.approx(2 - 2 * found.loglik)
    assert set(found.intervals) == {"before", "weekly"} and set(found.summary["derived"]) == {"weekly"}
    assert "after cannot affect the likelihood: switch is time 4" in named(found) and "ratio depends" in named(found)


def test_a_switch_is_held_within_its_range_but_a_likelihood_is_of_the_given_values():
    ranges = RANGES | {"switch": (6, 9)}
    found = run("search", ranges)
    assert found.estimates == pytest.approx({"before": 50}, rel=1e-3) and found.summary["fixed"]["switch"] == 6
    assert run("loglik", ranges).loglik == run("loglik", None).loglik
    with pytest.raises(ef.InputError, match="grid goes beyond the ranges"):
        run("profile", RANGES | {"scale": (0.5, 2), "switch": (6, 9)}, {"profile.grid.switch": [1, 2, 3]})


def test_nothing_left_is_refused_with_the_cause():
    with pytest.raises(ef.InputError, match=r"Nothing is left to estimate\. after cannot .*: scale is 0\."):
        run("search", {"after": (1, 9)}, scale=0)
    with pytest.raises(ef.InputError, match="Nothing is left to profile"):
        run("profile", keys={"profile.over": ["after", "ratio"]}, switch=9)


def test_profiles_that_are_asked_for_by_name_leave_it_out():
    keys = {"profile": {"over": ["before", "after", "ratio"], "surfaces": [["before", "after"]], "points": 5}}
    assert set(run("profile", keys=keys, switch=9).intervals) == {"before", "weekly"}


def test_each_variant_and_scenario_is_judged_by_its_own_values():
    keys = {"compare.values.switch": [2, 9], "sensitivity.scenarios": {"late": {"switch": 9}, "early": {"switch": 0}}}
    keys |= {"sensitivity.intervals": ["before", "ratio"], "sensitivity.points": 3}
    found = run(["search", "compare", "sensitivity"], keys=keys)
    assert found.tables["comparison"].n_estimated.tolist() == [2, 1]
    reported = found.tables["sensitivity"].groupby("scenario").quantity.agg(set)
    assert reported["late"] == {"before", "weekly"} and reported["early"] == {"after"}
    assert "Variant 'switch = 9': after cannot" in named(found) and "Scenario 'early': before cannot" in named(found)


def test_recovery_judges_only_what_matters():
    found = run("recovery", keys={"recovery.outbreaks": 3}, switch=9)
    assert list(found.summary["recovery"]["parameters"]) == ["before"]


@pytest.mark.parametrize(
    "keys",
    [{"pmcmc": {"chains": 2, "warmup": 300, "draws": 1500, "runs": 16}}, {"abc": {"population": 300, "budget": 3000}}],
)
def test_a_posterior_keeps_the_prior_and_says_so(keys):
    found = run(*keys, keys=keys, switch=9)
    assert found.estimates["after"] == pytest.approx(105, abs=15) and "only repeats the prior" in named(found)


def test_a_prior_bounds_a_switch():
    keys = {"priors": {"after": {"uniform": [1, 9]}, "switch": {"uniform": [5, 9]}, "before": {"uniform": [30, 70]}}}
    found = run("abc", None, keys | {"abc": {"population": 50, "budget": 200}})
    assert named(found).startswith("after and switch cannot affect")


def test_a_panel_unit_that_ends_before_the_switch():
    data = pd.concat([DATA.assign(ward="long"), DATA[:2].assign(ward="short")])
    found = run("search", keys={"panel": {"by": "ward", "separate": ["after"]}}, data=data)
    assert found.estimates == pytest.approx({"before": 51.5, "after[long]": 48.5}, rel=1e-3)
    assert "after[short] cannot" in named(found) and set(found.summary["derived"]) == {"weekly", "ratio[long]"}


def test_unused_parameters_and_empty_columns_are_named_as_such():
    model = switching()
    model.derive("cost", model.parameter("price", 3))
    model.observe("z", ef.Poisson(model.parameter("share", 1) * model["new"]))
    ranges = {"price": (1, 9), "share": (1, 9)}
    with pytest.raises(ef.InputError, match=r"price cannot .*: no rate, .* share cannot .* no values of z"):
        ef.search(model, DATA.assign(z=np.nan), ranges, **LOCAL)


def test_a_parameter_that_only_a_requirement_reads_is_named():
    model = switching()
    model.require(model["before"] <= 6 * model.parameter("cap", 20), "before is capped")
    keys = NO_EXTRAS | {"search.starts": 3}
    found = ef.search(model, DATA, RANGES | {"cap": (1, 50)}, **LOCAL | {"set": keys})
    assert "cap cannot affect the likelihood, except through a requirement" in named(found)
