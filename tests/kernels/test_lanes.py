"""The lane type's functions and random numbers, against numpy and scipy."""

import os
import re
import subprocess
import sys

import numba
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import special, stats
from support import ROOT, assert_distribution, rng

from epifit.kernels.particles.loop import systematic_resample
from epifit.kernels.samplers import streams
from epifit.kernels.vectors import elementary
from epifit.kernels.vectors.lanes import LANES
from epifit.kernels.vectors.memory import load, store


def over_lanes(function):
    @numba.njit
    def apply(values):
        out = np.empty_like(values)
        for slot in range(len(values) // LANES):
            store(out, slot, function(load(values, slot)))
        return out

    return apply


@pytest.mark.parametrize(
    ("name", "truth", "values"),
    [
        ("log", np.log, np.geomspace(1e-30, 1e30, 4096)),
        ("exp", np.exp, np.linspace(-80, 80, 4096)),
        ("sin", np.sin, np.linspace(-7, 7, 4096)),
        ("log_gamma", special.gammaln, np.geomspace(1e-3, 1e7, 4096)),
    ],
)
def test_elementary_functions(name, truth, values):
    apply = over_lanes(getattr(elementary, name))
    for dtype, tolerance in ((np.float64, 1e-13), (np.float32, 5e-6)):
        given = values.astype(dtype)
        floor = 0 if name == "exp" else tolerance
        np.testing.assert_allclose(apply(given), truth(given.astype(float)), rtol=tolerance, atol=floor)


def test_edges_of_log_and_exp():
    edges = np.resize([0, -1, np.inf, np.nan, -np.inf, 1e4, -1e4, 1], LANES)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(over_lanes(elementary.log)(edges), np.log(edges))
        np.testing.assert_allclose(over_lanes(elementary.exp)(edges), np.exp(edges))


def drawing(generator):
    @numba.njit
    def draw(seeds, blocks):
        out, state = np.empty(blocks * LANES), streams.load_generators(seeds)
        for block in range(blocks):
            state, values = generator(state)
            store(out, block, values)
        return out

    return draw


def test_generator_is_xoshiro128_plus():
    seeds = streams.seed_generators(rng())
    s, expected = [int(word) for word in seeds[3::LANES]], []
    for _ in range(50):
        expected.append((s[0] + s[3]) % 2**32)
        shifted = (s[1] << 9) % 2**32
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= shifted
        s[3] = (s[3] << 11 | s[3] >> 21) % 2**32
    assert drawing(streams.next_words)(seeds, 50)[3::LANES].tolist() == expected


@pytest.mark.parametrize(
    ("name", "law"),
    [("uniform_single", stats.uniform), ("uniform_double", stats.uniform), ("normal_single", stats.norm)],
)
def test_streams_are_right_and_independent(name, law):
    sample = drawing(getattr(streams, name))(streams.seed_generators(rng()), 60_000)
    assert_distribution(sample, law())
    lanes = sample.reshape(-1, LANES)
    correlations = np.corrcoef(np.c_[lanes[1:], lanes[:-1]].T) - np.eye(2 * LANES)
    assert np.abs(correlations).max() < 5 / np.sqrt(len(lanes))


@numba.njit
def resampled(weights, offset):
    parents = np.zeros(len(weights) + 1, np.uint32)
    systematic_resample(weights, weights.sum(), offset, parents)
    return parents[:-1]


@given(
    st.lists(st.sampled_from([0.0, 1e-9, 0.1, 0.5, 1.0]), min_size=1, max_size=70).filter(any),
    st.floats(1e-6, 1 - 1e-6),
)
def test_resampling_gives_each_particle_its_share(weights, offset):
    weights = np.array(weights)
    children = np.bincount(resampled(weights, offset), minlength=len(weights))
    assert np.all(np.abs(children - len(weights) * weights / weights.sum()) < 1 + 1e-9)
    assert not children[weights == 0].any()


def test_resampling_is_unbiased():
    weights = np.array([0.05, 0.0, 0.7, 0.25])
    children = np.mean(
        [np.bincount(resampled(weights, u), minlength=4) for u in (np.arange(1000) + 0.5) / 1000], axis=0
    )
    np.testing.assert_allclose(children, 4 * weights, atol=2e-3)


PROBE = """
import sys
sys.path.insert(0, sys.argv[1])
import support
from epifit.kernels.clock.lowering import Lowered
from epifit.kernels.particles.program import program
model = support.sis()
print(support.paths(model, support.series(range(30)), 64)["I"].tolist())
print(program(Lowered(model.freeze()), "single").module.advance._library.get_asm_str())
"""


def test_hot_loop_is_vectorised_and_gives_the_same_particles_on_any_cpu(tmp_path):
    def probe(**variables):
        env = os.environ | {"EPIFIT_CACHE_DIR": str(tmp_path)} | variables
        return subprocess.Popen(
            [sys.executable, "-c", PROBE, ROOT / "tests"], env=env, stdout=subprocess.PIPE, text=True
        )

    native, generic = (
        each.communicate()[0] for each in [probe(), probe(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")]
    )
    assert native.splitlines()[0] == generic.splitlines()[0]
    packed = re.findall(r"\bv?(?:add|mul|div|fmadd\d+)ps\b|\bf(?:add|mul|div|mla)(?:\.4s|\s+v\d+\.4s)", native)
    scalar = re.findall(r"\bv?(?:add|mul|div|fmadd\d+)ss\b|\bf(?:add|mul|div|madd)\s+s\d", native)
    assert len(packed) > 20 and len(scalar) <= 2
