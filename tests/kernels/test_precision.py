"""A swarm that changes from single to double precision keeps its distribution."""

import numpy as np
from scipy import stats
from support import assert_distribution, assert_mean, paths, rng, series

import epifit as ef
from epifit.inference.simulate import simulate
from epifit.kernels.particles.swarm import Swarm


def final_states(model, data, particles, seed=0):
    swarm = Swarm(model.freeze(), data, particles, rng(seed))
    swarm.restart(model.freeze().defaults)
    assert swarm.buffers.states.dtype == np.float32 and swarm.run() and swarm.buffers.states.dtype == float
    return dict(zip(swarm.spec.state_names, swarm.states.T, strict=True))


def test_the_rare_paths_that_need_double_precision_are_not_redrawn():
    """About half of the batches hold such a path, so running those again would halve its chance."""
    model = ef.Model("spillover")
    calm, busy, count = model.compartments(calm=1, busy=0, count=0)
    model.flow(calm, busy, 0.04 * calm)
    model.flow(None, count, 20_000 * busy + 1e-3)
    model.flow(count, None, 1e-9 * count)
    spec, generator, days = model.freeze(), rng(), series([0, 1])
    runs = [simulate(spec, days, {}, 16, generator).states["busy"][:, 1] for _ in range(1500)]
    assert_mean(np.concatenate(runs), -np.expm1(-0.04))


def test_lanes_go_on_from_their_own_times():
    model = ef.Model("busy")
    born, late = model.compartments(born=0, late=0)
    model.flow(None, born, ef.where(model.time < 100.5, 100_000, 50_000))
    model.arrive("one a row", 1, to=late)
    found = [final_states(model, series([100, 101, 102]), 16, seed) for seed in range(100)]
    assert_distribution(np.concatenate([each["born"] for each in found]), stats.poisson(125_000))
    assert all((each["late"] == 2).all() for each in found)


def test_a_draw_may_carry_a_count_past_single_precision():
    model = ef.Model("flood")
    few, many = model.compartments(few=0, many=2**23 - 1)
    model.arrive("before", 1, to=few)
    model.arrive("flood", 2**24 + 1, to=many)
    model.flow(None, few, 0)
    found = final_states(model, series([0, 1, 2]), 48)
    assert set(found["many"]) == {2**23 + 2**25 + 1} and set(found["few"]) == {2}


def test_a_pulse_narrower_than_single_precision_can_place():
    model = ef.Model("pulse")
    dosed = model.compartment("dosed")
    model.flow(None, dosed, 1e4 * (model.time > 4000.5) * (model.time < 4000.5009))
    assert_mean(paths(model, series([4000, 4001]), 4000)["dosed"][:, -1], 9)
