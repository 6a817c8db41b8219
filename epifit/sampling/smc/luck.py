"""Finds the draws that owe their weight to a lucky filter.

Where the likelihood is very noisy, nearly every filter gives far too little and a very rare one far too much. No sample
holds enough of the rare ones, so such a place drops out of the posterior, and the replicates agree on what is left.
What shows is its border: draws whose likelihood no fresh filter comes near.
"""

import dataclasses

import numpy as np

from epifit.inference.tempering import resample
from epifit.runtime.tasks import Plan
from epifit.sampling.smc.filters import Filters
from epifit.sampling.smc.sample import Sample

# The share of lucky draws. A variance of 0.8 everywhere gives about a tenth of it.
_TOLERATED = 0.015
_CHECKED, _FRESH_FILTERS, _SHORTFALL = 600, 3, 3.0


def with_luck_checked(filters: Filters, sample: Sample) -> Plan[Sample]:
    """Its `lucky_share` stays 0 unless that is more than a well-tuned filter gives."""
    if filters.particles == 1:
        return sample
    checked = min(_CHECKED, filters.wanted_draws)
    doubted = resample(sample.log_weights, checked, filters.rng)
    for _ in range(_FRESH_FILTERS):
        fresh = (yield from filters.run("check luck", sample.points[doubted])).logliks
        doubted = doubted[(fresh < sample.logliks[doubted] - _SHORTFALL).any(axis=1)]
        if len(doubted) <= _TOLERATED * checked:
            return sample
    side = _side(filters, sample, sample.points[doubted])
    return dataclasses.replace(sample, lucky_share=len(doubted) / checked, lucky_side=side)


def _side(filters: Filters, sample: Sample, lucky: np.ndarray) -> str:
    """By the parameter that sets them apart the most."""
    below = np.einsum("i,ij->j", sample.weights, sample.points < np.median(lucky, axis=0))
    index = int(np.abs(below - 0.5).argmax())
    name = filters.chart.names[index]
    return f"{name} near {filters.chart.joint.rulers[name].value(np.median(lucky[:, index])):.3g}"
