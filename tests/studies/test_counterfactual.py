"""The study `counterfactual`, against exact values."""

import numpy as np
import pandas as pd
import pytest
from hidden_problems import INFECTED, TRICKLE, assert_follows, pick, run, sis_smoothed, sis_step, table, trickle
from support import SIS_CASES, arrivals, sis

import epifit as ef

# After time 2 the exposure sums to 10, and the rate is 6.
AVERTED = {
    "nothing": ({"parameters": {"rate": "1 * rate"}, "covariates": {"exposure": "exposure"}}, 0),
    "slight": ({"parameters": {"rate": 5.994}}, 0.06),
    "halved": ({"parameters": {"rate": "rate / 2"}}, 30),
    "switch": ({"parameters": {"change": 6}}, 12),
    "held": ({"covariates": {"exposure": "min(exposure, 1)"}}, 24),
    "earlier": ({"covariates": {"exposure": {"later_by": -1.5}}}, -9),
    "all along": ({"parameters": {"rate": 3, "first": 1000}, "after": 0}, 36),
}


def scenario(**keys):
    return {"scenarios": [{"name": "one", "after": 2} | keys]}


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    scenarios = [{"name": name} | keys for name, (keys, _) in AVERTED.items()]
    return run("counterfactual", trickle(), TRICKLE, scenarios=scenarios, after=2, out=tmp_path_factory.mktemp("out"))


@pytest.mark.parametrize("name", AVERTED)
def test_the_mean_averted_is_exact(compared, name):
    for variable, share in (("cases", 1), ("ever", 1), ("reports", 0.25)):
        row = pick(compared.tables["averted"], scenario=name, variable=variable, measure="averted")
        assert row.mean == pytest.approx(share * AVERTED[name][1], abs=4.5 * row.mean_se)
        assert row.mean_se < 0.3
    assert not compared.warnings


def test_no_change_averts_nothing_and_a_slight_one_little(compared):
    averted = compared.tables["averted"].query("measure == 'averted'")
    assert not averted.query("scenario == 'nothing'")[["mean", "q025", "q975"]].any(axis=None)
    slight = pick(averted, scenario="slight", variable="cases")
    assert slight.q975 - slight.q025 < 15  # unpaired, it is 43


def test_a_scenario_from_the_start_sets_the_initial_state(compared):
    assert pick(compared.tables["counterfactual"], scenario="all along", variable="ill", time=0).mean == 1000


def test_unpaired_runs_have_the_same_mean_and_more_spread():
    averted = run("counterfactual", trickle(), TRICKLE, paired=False, paths=800, **scenario()).tables["averted"]
    row = pick(averted, variable="cases", measure="averted")
    assert abs(row.mean) < 4.5 * row.mean_se and row.q975 - row.q025 == pytest.approx(3.92 * np.sqrt(120), rel=0.15)


def test_a_chain_goes_on_from_its_state_given_all_the_data():
    cases = [3, 0, 0, 9, 8, 9, 7]
    result = run("counterfactual", sis(), table(cases=cases), **scenario(after=3, parameters={"beta": "R0 / 10"}))
    smoothed = sis_smoothed(cases)[0]
    laws = [*smoothed[:4], *(smoothed[3] @ np.linalg.matrix_power(sis_step(0.25), steps) for steps in range(1, 5))]
    assert_follows(result.tables["counterfactual"].query("scenario == 'one' and variable == 'I'"), np.array(laws), 1000)
    unchanged = smoothed[3] @ np.linalg.matrix_power(sis_step(), 4)
    row = pick(result.tables["averted"], variable="I", of="end", measure="averted")
    assert row.mean == pytest.approx((unchanged - laws[-1]) @ INFECTED, abs=4.5 * row.mean_se)


def test_each_path_and_unit_changes_its_own_estimate():
    """Each ward's rate is gamma given its data. The second ends early, and the third before the change."""
    wards = {"A": SIS_CASES[:6], "B": [1, 0, 2, 1], "C": [9, 8]}
    data = pd.concat(table(y=counts).assign(ward=name) for name, counts in wards.items())
    keys = {"panel": {"by": "ward", "separate": ["rate"]}, "priors.rate.gamma": [2, 0.1], "smc.runs": 16}
    result = run("counterfactual", arrivals(), data, keys, paths=1000, **scenario(parameters={"rate": "0.5 * rate"}))
    exact = {name: 0.5 * (len(y) - 2) * (2 + sum(y)) / (0.1 + len(y)) for name, y in wards.items()}
    for unit, mean in (exact | {"all units": sum(exact.values())}).items():
        row = pick(result.tables["averted"], unit=unit, variable="arrived", measure="averted")
        assert row.mean == pytest.approx(mean, rel=0.05)
    assert result.summary["steps"] == ["smc", "counterfactual"]


@pytest.mark.parametrize(
    "keys",
    [
        *({"parameters": each} for each in ({"change": 1}, {"first": 5, "rate": 1}, {"change": 50})),
        {"covariates": {"exposure": {"later_by": -3}}},
    ],
)
def test_a_change_that_cannot_act_is_warned_of(keys):
    result = run("counterfactual", trickle(), TRICKLE, paths=200, particles=500, **scenario(**keys))
    assert result.summary["warning_codes"] == ["change_too_late"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"after": 2.5}, "time of a row, such as time 2 or time 3"),
        ({"after": 8}, "before the data end"),
        ({"after": None}, "needs `after`"),
        ({"name": "as it was"}, "is taken"),
        ({"parameters": {"rat": 1}}, "'one'.*no parameter 'rat'"),
        ({"parameters": {"rate": "2 * rat"}}, "reads 'rat'"),
        ({"parameters": {"rate": "print(1)"}}, "must be a number or a formula"),
        ({"parameters": {"seen": "5 * seen"}}, "between 0 and 1, but is 1.25"),
        ({"covariates": {"exposed": 1}}, "no covariate 'exposed'"),
        ({"covariates": {"exposure": "rate"}}, "only exposure itself"),
        ({"covariates": {"exposure": "exposure / 0"}}, "finite numbers"),
        ({"covariates": {"exposure": {"later_by": "soon"}}}, "or a period such as '2 days'"),
        ({"covariates": {"exposure": {"later_by": "-2 days"}}}, "no unit of time"),
        ({"parameters": {"rate": "rate[65+]"}}, r"reads 'rate\[65\+\]'"),
    ],
)
def test_bad_scenarios_are_named(keys, message):
    with pytest.raises(ef.InputError, match=message):
        run("counterfactual", trickle(), TRICKLE, **scenario(**keys))


def test_a_model_that_does_not_repeat_the_later_data_is_doubted():
    result = run("counterfactual", trickle(), TRICKLE, parameters={"seen": 0.7}, paths=800, **scenario())
    assert result.summary["warning_codes"] == ["course_not_repeated"]


def ward():
    """A hundred enter a day."""
    model = ef.Model("ward", stepper="ode")
    mean, sd, lag = model.rates(mean=4, sd=2, lag=2)
    left = model.counter("left")
    model.flow(None, model.stay("inside", mean=mean, sd=sd, to=None, count=left), 100)
    model.observe("reports", ef.Poisson(1 + model.delayed(left, mean=lag, sd=1)))
    return model


@pytest.mark.parametrize(("parameters", "message"), [({"mean": 5}, "sd / mean of the stay"), ({"lag": 3}, "a delay")])
def test_a_stay_or_a_delay_cannot_change_its_shape_midway(parameters, message):
    with pytest.raises(ef.InputError, match=message):
        run("counterfactual", ward(), table(reports=[1] * 30), **scenario(after=20, parameters=parameters))


@pytest.mark.validation
def test_a_stay_that_grows_in_proportion_slows_its_members_at_once():
    longer = scenario(after=30, parameters={"mean": 5, "sd": 2.5})
    course = run("counterfactual", ward(), table(reports=[1] * 70), **longer).tables["counterfactual"]
    inside = course.query("scenario == 'one' and variable == 'inside' and time >= 30")["mean"]
    assert (inside.diff().dropna() > -1e-3).all() and inside.iloc[[0, 1, -1]].tolist() == pytest.approx(
        [400, 420, 500], 0.002
    )
