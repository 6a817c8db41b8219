"""The samplers of Euler steps against scipy. A count is the quantile of a uniform, so every draw can be checked."""

import itertools
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from scipy import special, stats
from support import ROOT, assert_distribution, rng

from epifit.kernels.samplers import counts, distributions, quantiles, streams
from epifit.kernels.samplers.library import BINOMIAL, GAMMA, LEAVING, NORMAL, POISSON
from epifit.kernels.vectors.lanes import LANES, double
from epifit.kernels.vectors.memory import load, store

WORDS = 2**32


@numba.njit
def sample(law, seeds, first, second, words):
    """With `words`, the generators are set so as to give them."""
    out = np.empty_like(first)
    for block in range(len(out) // LANES):
        if len(words):
            store(seeds, 0, load(words, block))
            store(seeds, 3, 0)
        a, b = load(first, block), load(second, block)
        if law == LEAVING:
            store(out, block, distributions.leaving(seeds, a, b))
        elif law == BINOMIAL:
            store(out, block, distributions.binomial(seeds, a, b))
        elif law == POISSON:
            store(out, block, distributions.poisson(seeds, a))
        else:
            store(out, block, distributions.gamma(seeds, a) if law == GAMMA else distributions.normal(seeds))
    return out


def draw(law, first, second=0.0, words=()):
    first, second = (np.array(each, float) for each in np.broadcast_arrays(first, second))
    return sample(law, streams.seed_generators(rng()), first, second, np.array(words, np.uint32))


def spread(generator, low, high, size):
    return np.exp(generator.uniform(np.log(low), np.log(high), size))


def truth(law, first, second):
    if law == POISSON:
        return stats.poisson(first)
    return stats.binom(first, -np.expm1(-second) if law == LEAVING else second)


def at_most(exact, k):
    """scipy's own binomial loses digits when the trials are many."""
    if len(exact.args) == 1:
        return exact.cdf(k)
    trials, chance = exact.args
    return np.where(k < 0, 0, np.where(k >= trials, 1, special.betaincc(k + 1, trials - k, chance)))


def cases(law, generator, size, is_mixed):
    """Means from 1e-15 to 1e10, most of them near the methods' borders. Unmixed, a block's means are alike."""
    wide = generator.random(size) < 0.3
    mean = np.where(wide, spread(generator, 1e-15, 1e10, size), spread(generator, 0.3, 3000, size))
    chance = np.where(generator.random(size) < 0.3, spread(generator, 1e-15, 1, size), generator.random(size))
    chance = np.where(generator.random(size) < 0.1, 1 - chance, chance)
    if not is_mixed:
        mean, chance = np.repeat(mean[::LANES], LANES) * generator.uniform(0.8, 1, size), chance[::LANES].repeat(LANES)
    if law == POISSON:
        return mean, np.zeros(size)
    trials = np.minimum(np.ceil(mean / chance), 1e10)
    return trials, -np.log1p(-chance) if law == LEAVING else chance


def hard_words(exact, generator, size):
    """Next to a step of the distribution, where rounding would show; many are far out in a tail."""
    tail = np.where(generator.random(size) < 0.3, spread(generator, 1e-10, 0.5, size), generator.random(size) / 2)
    z = special.ndtri(tail) * generator.choice([-1, 1], size)
    step = at_most(exact, np.maximum(np.floor(exact.mean() + z * exact.std() + (z * z - 1) / 6), 0))
    away = (spread(generator, 1, 1e8, size) - 1) * generator.choice([-1, 1], size) * np.sqrt(tail)
    return np.clip(np.rint(step * WORDS + away), 0, WORDS - 1)


@pytest.mark.parametrize("size", [48_000, pytest.param(480_000, marks=pytest.mark.validation)])
@pytest.mark.parametrize("is_mixed", [False, True])
@pytest.mark.parametrize("law", [LEAVING, BINOMIAL, POISSON])
def test_each_count_is_the_quantile_of_its_uniform(law, is_mixed, size):
    generator = rng(size)
    first, second = cases(law, generator, size, is_mixed)
    if law == POISSON:
        first = np.minimum(first, 1e5)  # above this, scipy's tails are less accurate than the test
    exact = truth(law, first, second)
    words = hard_words(exact, generator, size)
    drawn, u = draw(law, first, second, words), (words + 0.5) / WORDS
    wrong = ~((at_most(exact, drawn - 1) - 0.1 / WORDS < u) & (u < at_most(exact, drawn) + 0.1 / WORDS))
    assert not (drawn % 1).any() and not wrong.any(), np.c_[first, second, u, drawn][wrong][:5].tolist()


BINOMIALS = [(1, 0.3), (7, 0.9), (20, 0.5), (21, 0.49), (763, 0.04), (100, 0.97), (1e7, 1e-6), (1e10, 0.2)]
BINOMIALS += [(1e10, 1e-13), (36, 0.5), (1800, 0.01), (1e6, 1 - 1e-6)]
HAZARDS = [(trials, -np.log1p(-chance)) for trials, chance in BINOMIALS] + [(12, 1.5), (11, 1.51), (1000, 0.5)]


@pytest.mark.parametrize(
    ("law", "given"),
    [
        (BINOMIAL, BINOMIALS),
        (LEAVING, HAZARDS),
        (POISSON, [(mean, 0) for mean in (0.01, 3, 9.99, 10, 17.99, 18, 41, 5000, 1e8)]),
        (GAMMA, [(shape, 0) for shape in (0.05, 0.36, 1, 2.5, 40, 1e4, 1e11)]),
    ],
)
def test_laws_alone_and_beside_other_regimes(law, given):
    mixed = draw(law, *np.tile(np.resize(given, (LANES, 2)), (150_000, 1)).T).reshape(-1, LANES)
    for lane, (first, second) in enumerate(given):
        exact = stats.gamma(first) if law == GAMMA else truth(law, first, second)
        assert_distribution(draw(law, np.full(480_000, first), second), exact)
        assert_distribution(mixed[:, lane], exact)


def test_normal_is_the_quantile_of_its_uniform():
    tail = np.rint(np.geomspace(1, WORDS / 2, 400_000)) - 1
    words = np.r_[tail, WORDS - 1 - tail, rng().integers(WORDS, size=800_000)]
    z = special.ndtri((words + 0.5) / WORDS)
    assert np.all(np.abs(draw(NORMAL, words, words=words) - z) < 0.6 * counts.EXPANSION_ERROR * (1 + np.abs(z)))


@numba.njit
def expanded(variance, chance, z):
    offset, error = np.empty_like(z), np.empty_like(z)
    for block in range(len(z) // LANES):
        found = quantiles.expansion(double(variance), double(chance), load(z, block))
        store(offset, block, found[0])
        store(error, block, found[1])
    return offset, error


def test_expansion_is_within_its_bound():
    """The continuous form of a binomial is an incomplete beta function."""
    for mean, chance in itertools.product(np.geomspace(counts.EXPANSION_MEAN, 1e5, 14), [1e-9, 0.05, 0.2, 0.35, 0.5]):
        trials, sd = mean / chance, np.sqrt(mean * (1 - chance))
        x = np.linspace(max(1, mean - 7 * sd), min(trials, mean + 10 * sd), 320)
        above, below = (tail(x, trials - x + 1, chance) for tail in (special.betainc, special.betaincc))
        z = np.where(above < 0.5, -special.ndtri(above), special.ndtri(below))
        offset, error = expanded(sd * sd, chance, z)
        assert np.all((np.abs(mean + offset - x) < 0.9 * error)[np.abs(z) < 6.4])


@pytest.mark.parametrize("words", [0, WORDS // 2, WORDS - 1])
def test_certain_outcomes(words):
    for size, everyone in itertools.product([0, 1, 5, 1e6, 1e15], [0, 1]):
        for law, second in ((BINOMIAL, everyone), (LEAVING, 1e3 * everyone), (LEAVING, np.inf if everyone else 0)):
            assert (draw(law, np.full(LANES, size), second, [words] * LANES) == size * everyone).all()
    assert not draw(POISSON, np.zeros(LANES), words=[words] * LANES).any()


def test_a_senseless_lane_spoils_no_other():
    words = rng().integers(WORDS, size=100 * LANES)
    odd, values = np.arange(len(words)) % LANES == 3, [np.nan, np.inf, -np.inf, -1, 1e300, 2.5, 0.3, 5]
    for law, size, a, b in itertools.product([LEAVING, BINOMIAL, POISSON], [9, 900], values, values):
        found = draw(law, np.where(odd, a, size), np.where(odd, b, 0.3), words)
        assert (found == draw(law, np.full(len(words), size), 0.3, words))[~odd].all()


def test_gamma_accepts_as_in_double_precision():
    """The uniforms lie next to the border of acceptance, where single precision would err."""
    generator, size = rng(), 1000 * LANES
    shapes, first = spread(generator, 1, 1e7, size), generator.integers(WORDS, size=size)
    shapes[::2], first[::8] = spread(generator, 1, 3, size // 2), spread(generator, 1, WORDS / 2, size // 8)
    z, d = draw(NORMAL, shapes, words=first), shapes - 1 / 3
    step = z / np.sqrt(9 * d)
    with np.errstate(invalid="ignore"):
        border = WORDS * np.nan_to_num(np.exp(3 * d * (np.log1p(step) - step + step**2 / 2 - step**3 / 3)))
    away = spread(generator, 1, 1e8, size) * generator.choice([-1, 1], size)
    second = np.clip(np.rint(border + away), 0, WORDS - 1).astype(np.int64)
    # These generators give the first word and then the second.
    seeds = np.stack([second, first - second, first | 1, first - second]).astype(np.uint32)
    blocks = zip(np.split(seeds, size // LANES, axis=1), shapes.reshape(-1, LANES), strict=True)
    drawn = np.concatenate([sample(GAMMA, own.ravel(), each, each, np.zeros(0, np.uint32)) for own, each in blocks])
    accepted, is_clear = (
        np.isclose(drawn, d * (1 + step) ** 3, rtol=1e-13, atol=1e-16),
        np.abs(second + 0.5 - border) > 10,
    )
    assert 0.2 < accepted.mean() < 0.9 and (accepted == (second + 0.5 < border))[is_clear].all()


def test_gamma_ends_whatever_its_shape():
    shapes = np.resize([0, np.inf, np.nan, 1e300], LANES)
    np.testing.assert_allclose(draw(GAMMA, shapes), shapes)


PROBE = """
import epifit as ef
model = ef.Model("noisy", stepper="euler", dt=0.25)
S, I = model.compartments(S=10**6, I=3)
model.flow(None, S, 30)
model.flow(S, I, 2e-6 * S * I * model.noise("noise", 0.1))
model.flow(I, None, 0.5 * I)
model.flow(I, S, 0.1 * I)
model.observe("ill", ef.Poisson(I))
print(ef.simulate(model, end=30, states=True).to_csv())
"""


@pytest.mark.parametrize(
    "changes", [{}, pytest.param({"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}, marks=pytest.mark.validation)]
)
def test_a_model_from_the_cache_or_on_another_cpu_draws_the_same(changes, capsys):
    exec(PROBE, {})
    again = subprocess.check_output([sys.executable, "-c", PROBE], env=os.environ | changes, text=True, cwd=ROOT)
    assert again == capsys.readouterr().out and len(again.splitlines()) > 30
