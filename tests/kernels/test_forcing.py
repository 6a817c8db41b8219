"""Terms in time alone are computed for 16 Euler steps at once, or step by step if their parameters differ."""

import numpy as np
from support import rng, series

import epifit as ef
from epifit.kernels.particles.swarm import Swarm, Walker

DT, TIMES = 0.025, [0, 1, 1.1, 1.5]  # 40, 4 and 16 steps


def test_forcing_against_plain_steps():
    model = ef.Model("forced", stepper="euler", dt=DT)
    size, power = model.rates(size=2, power=1)
    x = model.real("x", 1)
    model.drift(x, ef.exp(size * ef.sin(3 * model.time)) - ef.where(model.time < 0.7, size, 0.5) * x**power)

    def plain(size, power):
        x = 1
        for now in DT * np.arange(60):
            x = x + DT * (np.exp(size * np.sin(3 * now)) - (size if now < 0.7 - DT / 2 else 0.5) * x**power)
        return x

    # The first block shares both parameters, and the second neither. Particle 16 is like the first block.
    values = np.c_[np.r_[[2] * 16, np.linspace(2, 0, 16)], np.r_[[1] * 17, 0, np.linspace(0.2, 1.5, 14)]]
    walkers = [Walker("size"), Walker("power")]
    swarm = Swarm(spec := model.freeze(), series(TIMES), len(values), rng(), walkers=walkers, weigh=False)
    swarm.restart(spec.defaults, values)
    swarm.run()
    np.testing.assert_allclose(swarm.states[:, 0], plain(*values.T), rtol=1e-12)
    assert (swarm.states[:17, 0] == swarm.states[0, 0]).all()
