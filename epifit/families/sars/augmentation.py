"""Data-augmentation MCMC for the three-group SARS model.

Each case has two latent values: its day of infection and how long it is infectious. An iteration
(1) moves the parameters with the days of infection summed out, every duration keeping its quantile,
which frees the delays' means from the many values drawn from them; (2) draws every day of
infection from its exact conditional; (3) proposes a new duration for every case. A move in (2) or
(3) touches only the days between the old value and the new.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from epifit.families.sars.likelihood import (
    IN_HOSPITAL,
    INCUBATION_MEAN,
    INFECTIOUS_MEAN,
    LONGEST_INCUBATION,
    LONGEST_INFECTIOUS,
    Cases,
    Tallies,
    count_sources,
    day_loglik,
    delay,
    first_infection,
    kernel,
    marginal_loglik,
    tallies,
)
from epifit.families.sars.offspring import offspring


@kernel
def move_infections(
    c: Cases, t: Tallies, incubation: np.ndarray, infected: np.ndarray, rng: np.random.Generator
) -> float:
    """Returns the change in the transmission log-likelihood."""
    chances, _ = first_infection(t.contact, t.outside, t.sources)
    sums, change = np.zeros(LONGEST_INCUBATION + 1), 0.0
    for case in range(len(infected)):
        group, onset, old = c.group[case], c.onset[case], infected[case]
        for days in range(1, LONGEST_INCUBATION + 1):
            sums[days] = sums[days - 1] + incubation[days] * (1.0 if c.is_seed[case] else chances[group, onset - days])
        new = infected[case] = onset - np.searchsorted(sums, (1 - rng.random()) * sums[-1])
        if new != old and not c.is_seed[case]:
            t.infections[group, old] -= 1
            t.infections[group, new] += 1
            t.exposed[group, min(old, new) : max(old, new)] += 1 if new > old else -1
            change += np.log(chances[group, new] / chances[group, old])
    return change


@njit(inline="always")
def _shift(c: Cases, t: Tallies, case: int, first: int, stop: int, step: int) -> None:
    for day in range(first, stop):
        t.sources[IN_HOSPITAL if day >= c.admission[case] else c.group[case], day] += step


@kernel
def move_durations(c: Cases, t: Tallies, shown: np.ndarray, durations: np.ndarray, rng: np.random.Generator) -> float:
    """Proposes from the durations' own law, whose running sum is `shown`. Returns the change in log-likelihood."""
    by_day, proposed, total = np.array([day_loglik(t, day) for day in range(len(c.times))]), np.empty(len(c.times)), 0.0
    for case in range(len(durations)):
        duration = np.searchsorted(shown, (1 - rng.random()) * shown[-1])
        old = min(c.onset[case] + durations[case], c.last_day[case] + 1)
        new = min(c.onset[case] + duration, c.last_day[case] + 1)
        first, stop, step, change = min(old, new), max(old, new), 1 if new > old else -1, 0.0
        _shift(c, t, case, first, stop, step)
        for day in range(first, stop):
            proposed[day] = day_loglik(t, day)
            change += proposed[day] - by_day[day]
        if change >= -rng.standard_exponential():
            durations[case], total = duration, total + change
            by_day[first:stop] = proposed[first:stop]
        else:
            _shift(c, t, case, first, stop, -step)
    return total


class Priors(NamedTuple):
    """Each unknown's log-density and value, tabulated evenly between the `bounds` of its coordinate."""

    slots: np.ndarray
    scales: np.ndarray  # 0 linear, 1 log, 2 logit, 3 known only from `values`
    bounds: np.ndarray
    densities: np.ndarray
    values: np.ndarray


@kernel
def place(priors: Priors, vector: np.ndarray, p: np.ndarray) -> float:
    """Writes the vector into the parameters, and returns its log prior."""
    total = 0.0
    for k, x in enumerate(vector):
        spot = (x - priors.bounds[k, 0]) / (priors.bounds[k, 1] - priors.bounds[k, 0]) * (priors.densities.shape[1] - 1)
        if not 0 <= spot < priors.densities.shape[1] - 1:
            return -np.inf
        below = int(spot)
        total += (below + 1 - spot) * priors.densities[k, below] + (spot - below) * priors.densities[k, below + 1]
        if priors.scales[k] == 3:
            value = priors.values[k, below] + (spot - below) * (priors.values[k, below + 1] - priors.values[k, below])
        else:
            value = x if priors.scales[k] == 0 else np.exp(x) if priors.scales[k] == 1 else 1 / (1 + np.exp(-x))
        p[priors.slots[k]] = value
    return total


@kernel
def _at_quantiles(shown: np.ndarray, quantiles: np.ndarray, near: np.ndarray) -> np.ndarray:
    durations = near.copy()
    for case in range(len(near)):
        while durations[case] > 1 and quantiles[case] <= shown[durations[case] - 1]:
            durations[case] -= 1
        while durations[case] < LONGEST_INFECTIOUS and quantiles[case] > shown[durations[case]]:
            durations[case] += 1
    return durations


@kernel
def move_parameters(
    c: Cases,
    priors: Priors,
    vector: np.ndarray,
    p: np.ndarray,
    durations: np.ndarray,
    steps: np.ndarray,
    rng: np.random.Generator,
) -> int:
    """Tries each step in turn, changing `vector`, `p` and `durations` in place. Returns how many were accepted."""
    onsets, accepted = np.zeros((3, len(c.times))), 0
    for case in range(len(durations)):
        onsets[c.group[case], c.onset[case]] += not c.is_seed[case]
    current = place(priors, vector, p) + marginal_loglik(c, onsets, p, count_sources(c, durations))
    shown = np.cumsum(delay(p[INFECTIOUS_MEAN], c.shapes[1], LONGEST_INFECTIOUS))
    quantiles = shown[durations] - rng.random(len(durations)) * (shown[durations] - shown[durations - 1])
    trial = p.copy()
    for step in steps:
        proposed = place(priors, vector + step, trial)
        if proposed > -np.inf:
            moved = _at_quantiles(
                np.cumsum(delay(trial[INFECTIOUS_MEAN], c.shapes[1], LONGEST_INFECTIOUS)), quantiles, durations
            )
            proposed += marginal_loglik(c, onsets, trial, count_sources(c, moved))
            if proposed - current > -rng.standard_exponential():
                vector += step
                p[:], durations[:], current, accepted = trial, moved, proposed, accepted + 1
    return accepted


@kernel
def iterate(
    c: Cases,
    priors: Priors,
    vector: np.ndarray,
    p: np.ndarray,
    infected: np.ndarray,
    durations: np.ndarray,
    steps: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, int, np.ndarray, np.ndarray, np.ndarray]:
    """An iteration for each row of `steps`.

    Returns the vectors, the steps accepted, and the last state's `offspring`.
    """
    draws, accepted = np.empty((len(steps), len(vector))), 0
    t = tallies(c, p, infected, durations)
    for number in range(len(steps)):
        accepted += move_parameters(c, priors, vector, p, durations, steps[number], rng)
        t = tallies(c, p, infected, durations)
        move_infections(c, t, delay(p[INCUBATION_MEAN], c.shapes[0], LONGEST_INCUBATION), infected, rng)
        move_durations(c, t, np.cumsum(delay(p[INFECTIOUS_MEAN], c.shapes[1], LONGEST_INFECTIOUS)), durations, rng)
        draws[number] = vector
    children, infectors, by_source = offspring(c, t, infected, durations)
    return draws, accepted, children, infectors, by_source
