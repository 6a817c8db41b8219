"""Generated linear Gaussian models give the Kalman filter's likelihood."""

import numpy as np
import pytest
from conformance import diffusions
from conformance.test_generated_models import ERRORS

import epifit as ef


def check(seed, variants):
    for variant in range(variants):
        system = diffusions.system(seed, variant)
        data, exact = diffusions.data_and_loglik(system, np.random.default_rng([seed, variant]))
        found = ef.loglik(diffusions.declared(system), data, particles=2000, replicates=40, seed=variant, workers=0)
        assert found.se < 0.1
        assert found.loglik == pytest.approx(exact, abs=ERRORS * found.se + 3e-4), (system.kinds, variant)


def test_generated_diffusions():
    check(1000, variants=4)


@pytest.mark.validation
@pytest.mark.parametrize("seed", range(20))
def test_two_hundred_generated_diffusions(seed):
    check(seed, variants=10)
