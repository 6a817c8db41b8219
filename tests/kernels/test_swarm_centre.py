"""A swarm's centre against the plain mean of its walkers."""

import numpy as np
import pytest
from support import SIS_CASES, rng, series, sis

from epifit.kernels.particles.swarm import Swarm, Walker


@pytest.mark.parametrize("last", [3, np.nan], ids=["resampled", "not resampled"])
def test_the_centre_is_the_mean_of_the_walkers(last):
    cases, spec = [np.nan, *SIS_CASES, last], sis().freeze()
    walkers = [Walker("gamma", "log"), Walker("beta", "log")]
    swarm = Swarm(spec, series(range(len(cases)), {"cases": cases}), 80, rng(), walkers=walkers)
    swarm.buffers.walker_steps[:] = 0.05
    swarm.restart(spec.defaults, rng(1).normal([-0.5, 0.5], 0.3, (80, 2)))
    for _ in range(3):
        assert swarm.run()
        np.testing.assert_allclose(swarm.centre, swarm.walkers.mean(axis=0), rtol=1e-12)
        swarm.go_round()
