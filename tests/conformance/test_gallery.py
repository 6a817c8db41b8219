"""The gallery's model files, on the public data, against pomp 6.4."""

import math
import runpy

import pytest
from support import ROOT

import epifit as ef

# The log of the mean likelihood and its standard error. Dacca's is that of `test_cholera.py`.
POMP = {
    "sir": (-104.38, 0.03),
    "seir": (-115.93, 0.07),
    "dacca": (-3748.03, 0.12),
    "random_walk": (-860.64, 0.19),
    "ages": (-1758.4, 1.7),
}


@pytest.mark.validation
@pytest.mark.parametrize("name", POMP)
def test_likelihood_is_pomps(name, shared):
    job = runpy.run_path(str(ROOT / "benchmarks/published.py"))["published_jobs"](shared / "data")[name]
    found = ef.loglik(job["model"], job["data"], job.get("parameters"), particles=10_000, replicates=12, workers=0)
    print(name, found)
    loglik, se = POMP[name]
    assert abs(found.loglik - loglik) < 3.5 * math.hypot(found.se, se) and found.se < 5 * se
