"""The usual slips get one warning each, with the mended line, and sound models get none."""

import pandas as pd
import pytest

import epifit as ef
from epifit.catalogue import MODELS
from epifit.driver.loading import make_job, read_job
from epifit.job.context import Context
from epifit.paths import examples_folder

CODES = {"rate_per_head", "compartment_unreached", "counter_unfed", "rate_too_fast"}
DATA = pd.DataFrame({"time": [1, 2, 3], "y": [1, 2, 3]})


def slips_of(context):
    return [(each.code, str(each)) for each in context.problem.reading.warnings if each.code in CODES]


def slips(model, data=DATA, **keys):
    job = make_job({"name": "slips", "model": {"declared": model}, "data": {"frame": data}, **keys})
    return slips_of(Context(job, MODELS))


def sir(infection=None, recovery=None, *, labels=None, gamma=0.25, **stepper):
    def sized(size):
        return ef.by_stratum(labels, [size] * len(labels)) if labels else size

    model = ef.Model("sir", **stepper)
    S, I, R = model.compartments(S=sized(990), I=sized(10), R=sized(0))
    beta, gamma = model.rates(beta=0.5, gamma=gamma)
    cases = model.counter("cases")
    model.flow(S, I, infection(beta, S, I, R) if infection else beta * S * I / (S + I + R), count=cases)
    model.flow(I, R, recovery(gamma, I) if recovery else gamma * I)
    model.observe("y", ef.Poisson(cases))
    return model


@pytest.mark.parametrize("labels", [None, [f"age {n}" for n in range(40)]])
def test_rates_for_one_individual(labels):
    model = sir(lambda beta, S, I, R: beta * I / (S + I + R), lambda gamma, I: gamma, labels=labels)
    (code, infection), (_, recovery) = slips(model)
    assert code == "rate_per_head"
    assert "model.flow(S, I, I * beta / (I + R + S) * S, count=cases)" in infection
    assert "model.flow(I, R, gamma * I)" in recovery and "gamma * (I > 0)" in recovery


def test_a_slip_in_one_stratum_and_in_a_loop():
    model = sir(labels=["young", "old"])
    model.flow(model["R"]["young"], model["R"]["old"], 0.1)
    for number in range(30):
        model.counter(f"ward_{number}")
    (_, ageing), (_, unfed) = slips(model)
    assert 'model.flow(model["R[young]"], model["R[old]"], 0.1 * model["R[young]"])' in ageing
    assert "'ward_0'" in unfed and "29 more" in unfed
    model.flow(model["R[young]"], model["R[old]"], 0.1 * model["R[young]"], name="as mended")


@pytest.mark.parametrize(
    ("infection", "recovery"),
    [
        (lambda beta, S, I, R: 50 * beta * (S > 0), lambda gamma, I: ef.minimum(gamma * I, 5)),
        (lambda beta, S, I, R: beta * (1000 - I - R) * I / 1000, lambda gamma, I: ef.where(I >= 1, 40 * gamma, 0)),
        (lambda beta, S, I, R: beta * S**0.9 + S * I / 1000, lambda gamma, I: gamma * I**2 / (1 + I)),
    ],
)
def test_other_ways_to_write_a_total_pass(infection, recovery):
    assert not slips(sir(infection, recovery, stepper="euler", dt=1))


def test_states_that_nothing_fills():
    model = sir(stepper="euler", dt=0.5)
    ages = ef.by_stratum(["young", "old"], [0, 0])
    lost, partly, drawn, arrived, set_, _ = model.compartments(
        lost=ages, partly=ages, drawn=0, arrived=0, set_=0, seeded=model.parameter("seed", 0, "count")
    )
    model.counter("deaths")
    model.flow(lost["young"], lost["old"], lost["young"])
    model.flow(model["R"], partly["old"], 0.1 * model["R"])
    model.draw("tests", 1, [ef.Choice(model["S"], drawn)])
    model.arrive("visit", 1, to=arrived)
    model.assign(model.counter("assigned"), set_ + 1)
    model.drift(model.counter("exposure"), model["I"])
    model.flow(None, set_, 1)
    (first, unreached), (second, unfed) = slips(model)
    assert (first, second) == ("compartment_unreached", "counter_unfed")
    assert "model.flow(source, lost, rate)" in unreached and "count=deaths" in unfed


def test_a_step_function_may_fill_anything():
    model = ef.Model("own")
    model.observe("y", ef.Poisson(model.compartment("X", 0) + model.counter("new")))
    model.step_with(lambda x, p, t, dt: None, dt=1)
    assert not slips(model)


def test_a_rate_far_too_fast_for_the_step():
    ((code, text),) = slips(sir(gamma=52, labels=[*"abc"], stepper="euler", dt=0.5))
    assert code == "rate_too_fast" and "should last 0.0192, but lasts 0.5" in text and "dt=0.001)" in text
    fast = sir(gamma=52, stepper="euler", dt=0.5)
    assert slips(fast, estimate={"gamma": [10, 100]}) and not slips(fast, estimate={"gamma": [0.1, 100]})
    assert not slips(fast, DATA.assign(time=[0.01, 0.02, 0.03]))
    assert not slips(sir(gamma=52)) and not slips(sir(gamma=52, stepper="discrete", dt=1))


@pytest.mark.validation
@pytest.mark.parametrize("path", sorted(examples_folder().glob("*.toml")), ids=lambda path: path.stem)
def test_the_ready_jobs_have_none(path):
    context = Context(read_job(path, {}), MODELS)
    assert not (isinstance(context.model, ef.Model) and slips_of(context))


def test_a_panel_shows_the_slips_of_one_unit():
    model = ef.Model("units", stepper="euler", dt=1)
    I, left = model.compartment("I", 50), model.counter("left")
    model.flow(I, None, model.parameter("gamma", 0.1) * I, count=left)
    model.observe("cases", ef.Poisson(left))
    rows = {"A": range(1, 9), "B": range(1, 9), "C": [1, 3, 5, 7]}
    data = pd.DataFrame({"town": town, "time": time, "cases": 1} for town, times in rows.items() for time in times)

    def codes(parameters, **keys):
        job = {"model": {"declared": model}, "data": {"frame": data, "gaps": "missing", **keys}}
        job |= {"panel": {"by": "town", "separate": ["gamma"]}, "parameters": parameters}
        return {each.code for each in Context(make_job(job), MODELS).problem.reading.warnings}

    assert not {"period_assumed", "rate_too_fast"} & codes({}, step=1)
    assert {"period_assumed", "rate_too_fast"} <= codes({"gamma[B]": 15})
