import numpy as np
import pytest
from scipy.stats import qmc

from epifit.inference.sobol import sobol_points


@pytest.mark.filterwarnings("ignore:The balance properties")
@pytest.mark.parametrize("size", [1, 2, 1000, 5000])
def test_the_points_are_scipys_bit_for_bit(size):
    for dimensions in range(1, 19):
        ours, theirs = np.random.default_rng(dimensions), np.random.default_rng(dimensions)
        for _ in range(2):
            assert np.array_equal(sobol_points(dimensions, size, ours), qmc.Sobol(dimensions, rng=theirs).random(size))
        assert ours.random() == theirs.random()
