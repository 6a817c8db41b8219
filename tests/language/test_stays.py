"""Stays of a stated mean and SD, against the exact moments of their chains and closed forms of R0."""

import numpy as np
import pytest
import sympy
from scipy import linalg, stats
from support import assert_mean, paths, rng, series

import epifit as ef
from epifit.errors import InputError, ModelError
from epifit.job.reach import reach_warnings
from epifit.language.builder import choose_stepper
from epifit.language.evaluate import evaluate
from epifit.language.next_generation import next_generation
from epifit.language.stages import in_stages
from epifit.report.equations import equations


def cohort(mean, sd, size=1, stepper="exact", dt=None, **options):
    model = ef.Model("cohort", stepper=stepper, dt=dt)
    mean, sd = (model.parameter(n, v[0]) if isinstance(v, list) else v for n, v in (("mean", mean), ("sd", sd)))
    model.stay("I", mean=mean, sd=sd, to=model.compartment("R"), initial=size, **options)
    return model


def generator(model, step=None, **values):
    """The rates among one member's stages, read from the events as the compiled code has them."""
    spec = in_stages(model.freeze(), sympy.Symbol("h"))
    stages = [state.name for state in spec.states if state.part_of]
    rates = np.zeros((len(stages), len(stages)))
    for event in spec.events:
        scope = spec.defaults | values | {name: float(name == event.source) for name in stages} | {"h": step}
        rate = evaluate(event.rate, scope)
        assert rate >= 0
        for name in event.change.keys() & stages if event.source in stages else ():
            rates[stages.index(event.source), stages.index(name)] += event.change[name] * rate
    return rates


def moments(rates, step=None):
    if step is None:
        waits = np.linalg.inv(-rates)
        mean = waits[0].sum()
        return mean, np.sqrt(2 * (waits @ waits)[0].sum() - mean**2)
    hazards = -np.diag(rates)
    moves = np.eye(len(rates)) + rates * ((1 - np.exp(-hazards * step)) / hazards)[:, None]
    visits = np.linalg.inv(np.eye(len(rates)) - moves)
    mean = visits[0].sum()
    return step * mean, step * np.sqrt(2 * (visits @ visits)[0].sum() - mean - mean**2)


@pytest.mark.parametrize("sd", [0.7, 2, 5 / 3**0.5, 2.5, 4.2, 5, 5.01, 12])
def test_the_mean_and_the_sd_are_exact_with_every_stepper(sd):
    assert moments(generator(cohort(5, sd))) == pytest.approx((5, sd), rel=1e-6)
    assert moments(generator(cohort(5, sd, stepper="discrete", dt=1)), 1) == pytest.approx((5, sd), rel=1e-6)
    for step in (1, 0.3, 0.01):  # Euler steps may shrink
        assert moments(generator(cohort(5, sd, stepper="euler", dt=1), step), step) == pytest.approx((5, sd), rel=1e-6)


def test_they_are_exact_wherever_parameters_may_go():
    random = rng()
    for stepper, step in (("ode", None), ("euler", 0.5)):
        model, tried = cohort([5], [2], stepper=stepper, dt=step), 0
        spec = model.freeze()
        for mean, share in np.exp(random.uniform([-1, -1.5], [3, 1], (25, 2))):
            if spec.allows(values := {"mean": mean, "sd": share * mean}):
                tried += 1
                assert moments(generator(model, step, **values), step) == pytest.approx((mean, share * mean), rel=1e-6)
        assert tried > 12


def test_an_sd_that_is_a_share_of_the_mean_takes_no_more_stages_than_it_needs():
    model = ef.Model("erlang")
    a, b = model.rates(a=2, b=0.3)
    model.stay("I", mean=a + 1 / b, sd=(a + 1 / b) / 2, to=None)
    assert not model.freeze().requirements
    assert np.diag(generator(model)) == pytest.approx([-4 / (2 + 1 / 0.3)] * 4)
    assert len(in_stages(model.freeze()).events) == 4


def test_what_cannot_be_exact_is_refused():
    with pytest.raises(ModelError, match="takes 2,500 stages"):
        cohort(5, 0.1)
    with pytest.raises(ModelError, match="sd of the stay in 'I' must be above 0"):
        cohort(5, 0)
    with pytest.raises(InputError, match=r"at least 0\.5 of its mean\. Give it more `stages`"):
        cohort([5], 3, stages=4).freeze().values({"mean": 7})
    with pytest.raises(ModelError, match=r"in steps of 3, the stay in 'I' needs .* Shorten model\.dt"):
        cohort(5, 1).freeze(choose_stepper("euler", 3))
    with pytest.raises(InputError, match="in steps of 1, the stay"):
        cohort([5], [2], stepper="euler", dt=1).freeze().values({"mean": 0.9, "sd": 0.6})
    model = cohort(5, 2)
    with pytest.raises(ModelError, match="depends on 'time'"):
        model.stay("H", mean=5 + model.time, sd=2, to=None)
    model.branch(model["I"], None, 0.7)
    with pytest.raises(ModelError, match="add up to at most 1"):
        model.branch(model["I"], None, 0.4)
    with pytest.raises(ModelError, match=r"not declared by model\.stay"):
        model.branch(model["R"], None, 0.4)


def test_ranges_that_the_stages_cannot_reach_get_a_warning():
    spec = cohort([5], 3, stages=4).freeze()
    assert not reach_warnings(spec, spec.defaults, {"mean": (1, 6)})
    (warning,) = reach_warnings(spec, spec.defaults, {"mean": (1, 7)})
    assert warning.code == "delay_limited" and "mean = 7" in warning


def seir(stepper="exact", dt=None, death=0.1):
    model = ef.Model("seir", stepper=stepper, dt=dt)
    S, R = model.compartments(S=1000, R=0)
    beta = model.parameter("beta", 0.5)
    I = model.stay("I", mean=6, sd=3, to=R)
    E = model.stay("E", mean=3, sd=3**0.5, to=I)
    model.branch(E, R, 0.2)
    model.flow(S, E, beta * S * I / 1000)
    for each in (E, I) if death else ():
        model.flow(each, None, death * each)
    model.derive("R0", model.reproduction_number([E, I]))
    return model


def reproduction_number(model):
    spec = model.freeze()
    return spec.quantity_values(spec.defaults, 0)["R0"]


def test_r0_has_its_closed_form():
    for stepper, dt in (("exact", None), ("euler", 1), ("discrete", 1)):
        assert reproduction_number(seir(stepper, dt, death=0)) == pytest.approx(0.8 * 0.5 * 6)
    assert reproduction_number(seir()) == pytest.approx(0.8 * 1.1**-3 * 0.5 * (1 - 1.15**-4) / 0.1)


def test_r0_in_discrete_time_is_that_of_the_stages_written_out():
    model = seir("discrete", 1)
    spec = in_stages(model.freeze())
    stages = [state.name for state in spec.states if state.part_of]
    formula = next_generation(spec.events, stages, {state.name: state.initial for state in spec.states}, spec.stepper)
    assert reproduction_number(model) == pytest.approx(evaluate(formula, spec.defaults))


def test_travel_neither_restarts_a_stay_nor_changes_r0():
    model, places = ef.Model("travel"), ["north", "south"]
    S = model.compartment("S", ef.by_stratum(places, 1000))
    I = model.stay("I", mean=6, sd=2.5, to=None, initial=ef.by_stratum(places, [1, 0]))
    model.flow(S, I, 0.5 * S * I / 1000)
    for here, there in (places, places[::-1]):
        model.flow(I[here], I[there], 0.4 * I[here])
    model.derive("R0", model.reproduction_number([I]))
    assert reproduction_number(model) == pytest.approx(3)
    assert moments(generator(model, **{"S[north]": 0, "S[south]": 0})) == pytest.approx((6, 2.5))


def test_a_model_shows_one_compartment():
    spec = seir().freeze()
    assert spec.state_names == ["S", "R", "I", "E"]
    assert "stage" not in str(equations(spec)) and "stay(" in str(equations(spec))


def ward(stepper, dt=None):
    """Two strata, with deaths, a branch, a second stay, settled members and a draw."""
    model = ef.Model("ward", stepper=stepper, dt=dt)
    ages = ["young", "old"]
    home, dead = model.compartments(home=0, dead=0)
    after = model.stay("after", mean=4, sd=6, to=home)
    mean = model.parameter("mean", 6)
    means, sizes = ef.by_stratum(ages, [mean, 2 * mean]), ef.by_stratum(ages, [400, 0])
    H = model.stay("H", mean=means, sd=means / 2, to=after, initial=sizes, count=model.counter("left"))
    model.branch(H, dead, 0.25)
    model.flow(H, dead, 0.05 * H)
    model.arrive("admitted", 100, to=H["old"], at=0)
    model.stay("long", mean=10, sd=5, to=None, initial=400, settled=True)
    return model


@pytest.mark.validation
def test_compiled_stays_follow_their_distribution():
    times = np.arange(13.0)
    found = paths(ward("exact"), series(times), 400)
    assert set(found) == {"home", "dead", "after", "H[young]", "H[old]", "long", "left"}
    assert (sum(found[name] for name in ("home", "dead", "after", "H[young]", "H[old]"))[:, 1:] == 500).all()
    for time in (2, 6, 12):
        assert_mean(found["H[young]"][:, time], 400 * stats.gamma(4, scale=1.5).sf(time) * np.exp(-0.05 * time))
        assert_mean(found["H[old]"][:, time], 100 * stats.gamma(4, scale=3).sf(time) * np.exp(-0.05 * time))
        assert_mean(found["long"][:, time], 40 * stats.gamma(4, scale=2.5).expect(lambda t, s=time: t - s, lb=time))
    finished = sum(
        size * (1 + 0.05 * x) ** -4 * stats.gamma(4, scale=1 / (1 / x + 0.05)).cdf(12)
        for size, x in ((400, 1.5), (100, 3))
    )
    assert_mean(found["left"].sum(axis=1), 0.75 * finished)


def test_compiled_euler_steps_keep_the_mean_and_the_sd():
    """The rows shrink the steps from 0.8 to 0.5."""
    model, times = cohort([5], [2.2], 100_000, "euler", 0.8, stages=6), np.arange(0, 250, 0.5)
    for mean, sd in ((5, 2.2), (3, 4)):
        left = -np.diff(paths(model, series(times), 16, mean=mean, sd=sd)["I"]).sum(axis=0)
        stays = np.repeat(times[1:], left.astype(int))
        assert len(stays) == 1_600_000
        assert_mean(stays, mean)
        assert_mean((stays - mean) ** 2, sd**2)


@pytest.mark.validation
def test_the_ode_solves_the_chain():
    model, times = cohort([5], [2.2], 1000, "ode"), np.arange(15.0)
    expected = [1000 * linalg.expm(generator(model) * time)[0].sum() for time in times]
    assert paths(model, series(times), 1)["I"][0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.validation
@pytest.mark.parametrize("stepper", ["exact", "euler", "ode"])
def test_a_draw_takes_from_every_stage_alike(stepper):
    model = cohort(6, 3, 1000, stepper, 0.02 if stepper == "euler" else None)
    model.draw("moved", 200, [ef.Choice(model["I"], None)], at=4.5)
    left = stats.gamma(4, scale=1.5).sf
    expected = (1000 * left(4) - 200) * left(8) / left(4)
    assert paths(model, series(np.arange(9.0)), 2000)["I"][:, 8].mean() == pytest.approx(expected, rel=0.008)


@pytest.mark.validation
def test_a_mean_may_change_during_a_run_but_not_fall_below_the_steps():
    model = ef.Model("changing", stepper="euler", dt=0.5)
    mean = ef.where(model.time < 100, 8, model.parameter("later", 4))
    model.flow(None, model.stay("I", mean=mean, sd=mean / 2, to=None), 100)
    found = paths(model, series([0, 100, 200]), 400)["I"]
    assert_mean(found[:, 1], 800)
    assert_mean(found[:, 2], 400)
    with pytest.raises(ModelError, match="stage 1"):
        paths(model, series([0, 100, 200]), 1, later=0.3)


def travelling(stepper):
    """A cohort that dies and travels during a narrow stay, and a like stay whose R0 counts the days in the south."""
    model, places = ef.Model("travelling", stepper=stepper, dt=1), ["north", "south"]
    dead, S = model.compartments(dead=0, S=1e15)
    I = model.stay("I", mean=5, sd=1.2, to=None, initial=ef.by_stratum(places, [10**9, 0]))
    for here, there in (places, places[::-1]):
        model.flow(I[here], dead, 0.05 * I[here])
        model.flow(I[here], I[there], 0.3 * I[here])
    model.flow(S, I["north"], 1e-30 * S * I["south"])
    model.derive("R0", 1e15 * model.reproduction_number([I]))
    return model


def test_advancing_through_stages_shields_nobody_from_other_flows():
    staying = np.exp(-0.35)
    dying, crossing = (1 - staying) * np.array([0.05, 0.3]) / 0.35
    found = paths(travelling("discrete"), series(range(41)), 1)
    present, south = (found["I[north]"] + found["I[south]"])[0] / 1e9, found["I[south]"][0] / 1e9
    assert np.diff(found["dead"][0, :6]) / 1e9 == pytest.approx(dying * present[:5], rel=2e-3)
    assert south[1] / present[1] == pytest.approx(crossing / (crossing + staying), rel=1e-3)
    lasts = present / (1 - dying) ** np.arange(41)  # the chance of a longer stay, had nobody died
    assert lasts.sum() == pytest.approx(5, rel=1e-3)
    assert (2 * np.arange(41) + 1) @ lasts - 25 == pytest.approx(1.2**2, abs=0.01)
    assert reproduction_number(travelling("discrete")) == pytest.approx(south.sum(), rel=1e-3)


@pytest.mark.validation
def test_settled_members_suit_the_steps_that_are_really_taken():
    model = ef.Model("steady", stepper="euler", dt=2)
    left = model.counter("left")
    model.flow(None, model.stay("I", mean=9, sd=2, to=None, initial=9e9, settled=True, count=left), 1e9)
    assert paths(model, series(range(12)), 1)["left"][0, 1:] == pytest.approx(1e9, rel=1e-3)
