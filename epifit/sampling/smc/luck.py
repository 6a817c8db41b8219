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
_CHECKED, _FRESH_FILTERS, _FURTHER = 600, 3, 0.6
# How far every fresh log-likelihood must fall short: so many times the median difference, within these limits.
_USUAL_GAPS, _LEAST_SHORTFALL, _MOST_SHORTFALL = 3.5, 2.0, 3.0


def with_luck_checked(filters: Filters, sample: Sample) -> Plan[Sample]:
    """Its `lucky_share` stays 0 unless that is more than a well-tuned filter gives."""
    if filters.particles == 1:
        return sample
    checked = min(_CHECKED, filters.wanted_draws)
    doubted = resample(sample.log_weights, checked, filters.rng)
    for attempt in range(_FRESH_FILTERS):
        gaps = sample.logliks[doubted] - (yield from filters.run("check luck", sample.points[doubted])).logliks
        if not attempt:
            usual = np.median(np.abs(gaps.sum(axis=1)))
            shortfall = np.clip(_USUAL_GAPS * usual, _LEAST_SHORTFALL, _MOST_SHORTFALL)
        doubted = doubted[(gaps > shortfall).any(axis=1)]
        filters.note(lucky=len(doubted) / checked)
        if len(doubted) <= _TOLERATED * checked:
            return sample
    return dataclasses.replace(sample, lucky_share=len(doubted) / checked, lucky=sample.points[doubted])


def beyond_the_border(sample: Sample, lucky: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Points at and past the lucky draws, where more particles may find more of the posterior."""
    chosen = lucky[rng.integers(len(lucky), size=_CHECKED)]
    outward = lucky.mean(axis=0) - np.einsum("i,ij->j", sample.weights, sample.points)
    return np.asarray(chosen + rng.uniform(0, _FURTHER, (_CHECKED, 1)) * outward)


def worded_place(filters: Filters, sample: Sample, lucky: np.ndarray) -> str:
    """By the parameter that sets them apart the most."""
    below = np.einsum("i,ij->j", sample.weights, sample.points < np.median(lucky, axis=0))
    index = int(np.abs(below - 0.5).argmax())
    name = filters.chart.names[index]
    return f"{name} near {filters.chart.joint.rulers[name].value(np.median(lucky[:, index])):.3g}"
