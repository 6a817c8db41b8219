"""The ascent by units, on log-likelihoods that are formulas with noise added."""

import numpy as np
import pytest
from scipy import optimize
from support import rng

import epifit as ef
from epifit.inference.ascent.apart import ascend_apart
from epifit.inference.ascent.blocks import Blocks, Frame, is_climbed_apart
from epifit.inference.ascent.gauge import Effort
from epifit.inference.ascent.terrain import Chart, Terrain
from epifit.inference.space import Axis, Space
from epifit.inference.surface import Allowed
from epifit.language.panel import panel_spec

EFFORT = Effort(rounds=40, budget=4e6, most_particles=20_000, noise=0.3, tolerance=0.05)


def panel(units, ranges, domain="positive", holds=None):
    """`own` is separate, and `shared` comes first."""
    model = ef.Model("formula")
    shared, own = model.parameter("shared", 1), model.parameter("own", 1, domain)
    model.flow(None, model.compartment("X", 0), shared * own)
    if holds:
        model.require(holds(shared, own), "it must hold")
    spec = panel_spec(model.freeze(), [str(unit) for unit in range(units)], {"own"}, [1.0] * units)
    space = Space(tuple(Axis(each, *ranges[each.unit is not None], 0.02) for each in spec.parameters))
    return Allowed(spec, spec.defaults, space)


def climb(allowed, logliks, starts, roughness=20):
    """The summit, and how many particles it took in each unit."""
    generator, spent = rng(), 0
    asking = ascend_apart(allowed, EFFORT, np.atleast_2d(starts).astype(float), None, generator)
    try:
        points, particles = next(asking)
        while True:
            found, spent = logliks(points[:, :1], points[:, 1:]), spent + len(points) * particles
            found = found + generator.normal(0, np.sqrt(roughness / particles), found.shape)
            points, particles = asking.send(np.where(allowed.by_unit(points), found, -np.inf))
    except StopIteration as stop:
        return stop.value, spent


def normal_samples(units, size=30):
    """Each unit's mean is its own times the shared SD, so they trade off, and its width depends on that SD."""
    generator = rng(1)
    samples = generator.normal(generator.uniform(3, 9, (units, 1)), 2, (units, size))
    means, spread = samples.mean(axis=1), samples.var(axis=1)

    def logliks(sd, own):
        return -size * (np.log(sd) + (spread + (means - own * sd) ** 2) / (2 * sd**2))

    sd = np.sqrt(spread.mean())
    return logliks, np.r_[sd, means / sd], 1 / np.sqrt(2 * size * units)


def test_it_finds_the_maximum_of_100_units_for_the_particles_of_10():
    spent = {}
    for units in (10, 100):
        logliks, best, error = normal_samples(units)
        summit, spent[units] = climb(panel(units, [(0.1, 20), (0.1, 20)]), logliks, np.ones(units + 1))
        assert summit.is_settled and abs(np.log(summit.point[0] / best[0])) < 0.5 * error
        assert logliks(best[0], best[1:]).sum() - logliks(summit.point[0], summit.point[1:]).sum() < 0.2 + 0.01 * units
        assert summit.terrain.widths[0] == pytest.approx(error, rel=0.35)
    assert spent[100] < 2.5 * spent[10]


def test_bounds_and_rounded_parameters():
    logliks, free, _ = normal_samples(12)

    def best_own(sd, low, high):
        return np.clip(free[1:] * free[0] / sd, low, high)

    found = optimize.minimize_scalar(lambda sd: -logliks(sd, best_own(sd, 2.5, 3.5)).sum(), bounds=(1, 4))
    summit, _ = climb(panel(12, [(0.1, 20), (2.5, 3.5)]), logliks, np.full(13, 3))
    assert summit.is_settled and logliks(summit.point[0], summit.point[1:]).sum() > -found.fun - 0.3

    def apart(shared, own):
        return -20 * np.log(shared / 2) ** 2 - 3 * (own - np.arange(12) - 2.2) ** 2

    summit, _ = climb(panel(12, [(0.1, 20), (1, 30)], "count"), apart, np.full(13, 8))
    assert summit.point[1:].tolist() == [*range(2, 14)] and summit.point[0] == pytest.approx(2, rel=0.03)


def test_each_unit_takes_the_best_of_the_starts_and_keeps_to_its_requirement():
    def two_peaks(shared, own):
        higher = np.where(np.arange(12) % 2, 2.0, 9.0)
        peaks = np.maximum(-200 * np.log(own / higher) ** 2, -200 * np.log(own / (11 - higher)) ** 2 - 4)
        return peaks - 5 * np.log(shared) ** 2

    allowed = panel(12, [(0.1, 20), (1, 30)], holds=lambda shared, own: own < 10 * shared)
    summit, _ = climb(allowed, two_peaks, [np.r_[1.2, [2.0] * 12], np.r_[1.2, [9.0] * 12]])
    assert summit.point == pytest.approx([1, *[9, 2] * 6], rel=0.03) and allowed(summit.point[None])[0]


def test_a_frame_is_the_terrain_that_it_came_from():
    allowed = panel(9, [(0.1, 20), (0.1, 20)])
    root = np.diag(rng().uniform(0.5, 2, 10))
    root[1:, 0] = rng(1).normal(size=9)
    turned = root @ np.linalg.qr(rng(2).normal(size=(10, 10)))[0]
    frame = Frame.of(Blocks.of(allowed.spec, allowed.space), Terrain(Chart.usual(allowed.space), turned))
    assert frame.terrain(1).root @ frame.terrain(1).root.T == pytest.approx(root @ root.T)
    assert is_climbed_apart(allowed.space) and not is_climbed_apart(panel(3, [(1, 2), (1, 2)]).space)
