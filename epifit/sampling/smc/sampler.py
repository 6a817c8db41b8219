"""The sampler's course.

A first pass anneals a population from the priors, to find where the posterior lies. A second weighs fresh draws from
there. Scouts then look for modes that were lost, and if they find one, the second pass is run again with it.
"""

import numpy as np

from epifit.errors import EpifitError
from epifit.inference.tempering import resample
from epifit.runtime.tasks import Plan
from epifit.sampling.smc.annealing import explore
from epifit.sampling.smc.filters import Filters
from epifit.sampling.smc.sample import Sample
from epifit.sampling.smc.scouts import lost_modes
from epifit.sampling.smc.weighing import second_pass


def from_priors(filters: Filters) -> Plan[Sample]:
    sample = yield from second_pass(filters, *(yield from explore(filters)))
    if sample and (lost := (yield from lost_modes(filters, sample))) is not None:
        known = sample.points[resample(sample.log_weights, len(lost), filters.rng)]
        sample = yield from second_pass(filters, np.r_[known, lost], np.zeros(2 * len(lost)))
    if sample is None:
        raise EpifitError("The population has collapsed: no draw near it is possible. Raise smc.population.")
    return sample
