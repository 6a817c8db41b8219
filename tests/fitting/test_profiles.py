"""Which interval a traced profile gets."""

import numpy as np
import pytest
from scipy import optimize, stats

from epifit.fitting.coordinates import Coordinate
from epifit.fitting.profiles import Traced
from epifit.inference.space import Axis
from epifit.job.estimates import Fit
from epifit.language.parameters import DOMAINS, Parameter


def test_a_profile_that_is_a_shelf_and_a_cliff_is_not_smoothed():
    """A small rate added to a known one, for 100 Poisson events: the likelihood is flat towards zero."""

    def loglik(rate):
        return stats.poisson.logpmf(100, 92 + rate)

    rates = np.geomspace(0.01, 100, 17)
    through = Coordinate(Axis(Parameter("rate", 8, DOMAINS["positive"]), 0.01, 100, 0.02), None, {})
    curve = Traced(through, rates, [Fit({"rate": rate}, loglik(rate), 0) for rate in rates], True, [])
    found = curve.intervals(Fit({"rate": 8}, loglik(8), 0), 8, 0.95, 0.75)
    exact = optimize.brentq(lambda rate: loglik(8) - loglik(rate) - 1.9207, 8, 100)
    assert "mcap" not in found and found["chi_square"] == (None, pytest.approx(exact, rel=0.06))
