"""Goes on from a stored population, by the cheapest way that is right.

Appended rows are filtered from the stored particles, and weigh the stored points, as in SMC² (Chopin et al. 2013).
Once those weights are too uneven, or if an earlier row has changed, the sampler's second pass is run on all the data,
from where the population lies. If the posterior has moved far from there, the sampler starts again from the priors.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from epifit.cautions import Caution
from epifit.runtime.tasks import Plan
from epifit.sampling.smc.filters import Filters
from epifit.sampling.smc.sample import Sample
from epifit.sampling.smc.sampler import from_priors
from epifit.sampling.smc.weighing import second_pass
from epifit.studies.smc.stored import StoredPopulation, Subject

# Of the population: the effective number of draws that is still a result, and that which still shows a shape.
_ENOUGH, _A_GUIDE = 0.5, 0.1
_FURTHEST_SHIFT, _MOST_WIDENING = 3.0, 2.0


@dataclass(frozen=True)
class Update:
    how: Literal["continued", "redrawn", "started again"]
    new_rows: int
    revised_rows: int


def update(filters: Filters, stored: StoredPopulation, now: Subject) -> Plan[tuple[Sample, Update, list[Caution]]]:
    before, was = stored.sample, stored.subject
    if changed := [part for part in ("model", "priors", "parameters") if getattr(was, part) != getattr(now, part)]:
        cause = f"The job's {' and '.join(changed)} changed"
        return (yield from _start_again(filters, cause, Update("started again", 0, 0), []))
    new_rows, revised, firsts = _compare_rows(filters, was, now)
    found, notes = Update("continued", new_rows, len(revised)), _revision_cautions(filters, revised)
    if new_rows > len(was.rows):
        return (yield from _start_again(filters, "The data have more than doubled", found, notes))
    filters.use(before.particles)
    guide = before
    if new_rows and not revised and _reads_the_same(was, now) and before.states is not None:
        continued = yield from _go_on(filters, before, firsts, before.states)
        if continued.ess >= _ENOUGH * filters.settings.population:
            return continued, found, notes
        guide = continued if continued.ess >= _A_GUIDE * filters.settings.population else before
    sample = yield from second_pass(filters, guide.points, guide.log_weights, before)
    if sample is None or _has_moved_far(before, sample):
        return (yield from _start_again(filters, "The data have moved the posterior far", found, notes))
    return sample, dataclasses.replace(found, how="redrawn"), notes


def _compare_rows(filters: Filters, was: Subject, now: Subject) -> tuple[int, list[int], list[int]]:
    """How many rows are new, which stored ones differ or are gone, and each unit's first new row."""
    new_rows, revised, firsts = 0, list[int](), list[int]()
    for unit, rows in enumerate(filters.target.series.unit_rows):
        old, new = was.values[was.units == unit], now.values[now.units == unit]
        both = min(len(old), len(new))
        differing = np.r_[np.flatnonzero(old[:both] != new[:both]), np.arange(both, len(old))]
        revised += [int(min(rows.start + row, rows.stop - 1)) for row in differing]
        new_rows, firsts = new_rows + len(new) - both, [*firsts, int(rows.start + both)]
    return new_rows, revised, firsts


def _reads_the_same(was: Subject, now: Subject) -> bool:
    """Whether filters of the data as they are now would have left the stored particles."""
    pairs = [(was.rows[was.units == unit], now.rows[now.units == unit]) for unit in np.unique(was.units)]
    return was.program == now.program and all(np.array_equal(old, new[: len(old)]) for old, new in pairs)


def _revision_cautions(filters: Filters, revised: list[int]) -> list[Caution]:
    if not revised:
        return []
    text = (
        f"{len(revised):,} of the rows behind the stored population now have other values, times or covariates, or are "
        f"gone; the first is at {filters.target.series.label(revised[0])}. All rows were filtered again, so the result "
        "is that of the data as they are now. Check that the revision is meant."
    )
    return [Caution("smc_rows_revised", text)]


def _go_on(filters: Filters, before: Sample, firsts: list[int], states: np.ndarray) -> Plan[Sample]:
    filters.stage, filters.temperature = "update", 1.0
    alive = before.weights > 0
    found = yield from filters.run("go on", before.points[alive], kept=states.shape[2], earlier=(firsts, states[alive]))
    log_weights, left = np.full(len(alive), -math.inf), np.zeros_like(states)
    log_weights[alive], left[alive] = before.log_weights[alive] + found.logliks.sum(axis=1), found.states
    logliks = before.logliks.copy()
    logliks[alive] += found.logliks
    sample = dataclasses.replace(before, log_weights=log_weights, logliks=logliks, states=left)
    filters.note(ess=sample.ess)
    return sample


def _has_moved_far(before: Sample, after: Sample) -> bool:
    """Data that move it so far may also have raised a mode that the stored population never held."""

    def moments(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        mean = np.average(sample.points, axis=0, weights=sample.weights)
        return mean, np.sqrt(np.average(np.square(sample.points - mean), axis=0, weights=sample.weights))

    (old_mean, old_sd), (mean, sd) = moments(before), moments(after)
    return bool(np.any((np.abs(mean - old_mean) > _FURTHEST_SHIFT * old_sd) | (sd > _MOST_WIDENING * old_sd)))


def _start_again(
    filters: Filters, cause: str, found: Update, notes: list[Caution]
) -> Plan[tuple[Sample, Update, list[Caution]]]:
    sample = yield from from_priors(filters)
    return sample, dataclasses.replace(found, how="started again"), [*notes, started_again(cause)]


def started_again(cause: str) -> Caution:
    text = f"{cause}, so smc started again from the priors. The result stands, and a later update can go on from it."
    return Caution("smc_started_again", text)
