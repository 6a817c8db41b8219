"""The likelihood of the three-group SARS model, in daily steps, given or summed over the days of infection."""

from typing import NamedTuple

import numpy as np
from numba import njit

GENERAL, WORKERS, PATIENTS = range(3)
IN_HOSPITAL = 2
"""Sources are infectious general cases and workers in the community, by their group's number, and all in hospital."""

COMMUNITY_RATE, HOSPITAL_RATE, INCUBATION_MEAN, INFECTIOUS_MEAN, FIRST_EVENT = 0, 4, 8, 9, 10
LONGEST_INCUBATION, LONGEST_INFECTIOUS = 30, 60

kernel = njit(error_model="numpy")


class Cases(NamedTuple):
    """Days count from `LONGEST_INCUBATION` before the first onset. A seed was infected elsewhere."""

    group: np.ndarray
    onset: np.ndarray
    admission: np.ndarray
    last_day: np.ndarray  # of discharge, or of the data
    is_seed: np.ndarray
    sizes: np.ndarray  # by group
    events: np.ndarray  # super-spreading event, (group, first day, last day)
    shapes: np.ndarray  # of the incubation and infectious periods
    times: np.ndarray  # each day's time on the job's calendar


class Tallies(NamedTuple):
    """What the likelihood needs, by day."""

    contact: np.ndarray  # (community, hospital), day: the force of one infectious person
    outside: np.ndarray  # group, day: super-spreading events
    sources: np.ndarray  # source, day
    infections: np.ndarray  # group, day
    exposed: np.ndarray  # group, day: how many are known to have escaped that day
    event_rates: np.ndarray


@kernel
def delay(mean: float, shape: float, longest: int) -> np.ndarray:
    """Chances of 0 to `longest` days: a gamma density on 1, 2, ... whose scale Newton's method fits to the mean."""
    days = np.arange(longest + 1.0)
    base, chances, rate = days ** (shape - 1), np.zeros(longest + 1), shape / mean
    for _ in range(30):
        factor, power = np.exp(-rate), 1.0
        for day in range(1, longest + 1):
            chances[day], power = base[day] * power, power * factor
        chances /= chances.sum()
        found = (chances * days).sum()
        if abs(found - mean) < 1e-10:
            break
        rate += min(max((found - mean) / (chances * (days - found) ** 2).sum(), -0.5), 0.5)
    return chances


@kernel
def declining(times: np.ndarray, start: float, floor: float, half: float, width: float) -> np.ndarray:
    return start * (floor + (1 - floor) / (1 + np.exp((times - half) / width)))


@kernel
def count_sources(c: Cases, durations: np.ndarray) -> np.ndarray:
    steps = np.zeros((3, len(c.times) + 1))
    for case in range(len(durations)):
        stop = min(c.onset[case] + durations[case], c.last_day[case] + 1)
        moved = min(c.admission[case], stop)
        steps[c.group[case], c.onset[case]] += 1
        steps[c.group[case], moved] -= 1
        steps[IN_HOSPITAL, moved] += 1
        steps[IN_HOSPITAL, stop] -= 1
    for day in range(1, len(c.times)):
        for source in range(3):
            steps[source, day] += steps[source, day - 1]
    return steps[:, :-1].copy()


@kernel
def rates(c: Cases, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`contact` and `outside` of `Tallies`."""
    contact, outside = np.empty((2, len(c.times))), np.zeros((3, len(c.times)))
    for place, (at, first, second) in enumerate(
        ((COMMUNITY_RATE, GENERAL, WORKERS), (HOSPITAL_RATE, WORKERS, PATIENTS))
    ):
        contact[place] = declining(c.times, p[at], p[at + 1], p[at + 2], p[at + 3]) / (c.sizes[first] + c.sizes[second])
    for event in range(len(c.events)):
        outside[c.events[event, 0], c.events[event, 1] : c.events[event, 2] + 1] += p[FIRST_EVENT + event]
    return contact, outside


@njit(inline="always")
def per_source(contact: np.ndarray, source: int, group: int, day: int) -> float:
    """Table S3.1: the force on a group of one person in a source."""
    if group == PATIENTS:
        return contact[1, day] if source != GENERAL else 0.0
    if source == IN_HOSPITAL:
        return contact[1, day] if group == WORKERS else 0.0
    return contact[0, day]


@njit(inline="always")
def force(contact: np.ndarray, outside: np.ndarray, sources: np.ndarray, group: int, day: int) -> float:
    total = outside[group, day]
    for source in range(3):
        total += sources[source, day] * per_source(contact, source, group, day)
    return total


@kernel
def unseen(c: Cases, incubation: np.ndarray) -> np.ndarray:
    """By group and day, the exposure of those who are no case: infected late, they might yet have had no onset."""
    shown, exposed = np.cumsum(incubation), np.empty((3, len(c.times)))
    others = c.sizes - np.bincount(c.group, minlength=3)
    for day in range(len(c.times)):
        exposed[:, day] = others * shown[min(len(c.times) - 1 - day, LONGEST_INCUBATION)]
    return exposed


@kernel
def first_infection(contact: np.ndarray, outside: np.ndarray, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By group and day: the chance of being first infected that day, and the force."""
    chances, forces = np.empty(outside.shape), np.empty(outside.shape)
    for group in range(3):
        escaped = 1.0
        for day in range(outside.shape[1]):
            forces[group, day] = force(contact, outside, sources, group, day)
            chances[group, day] = -escaped * np.expm1(-forces[group, day])
            escaped -= chances[group, day]
    return chances, forces


@kernel
def marginal_loglik(c: Cases, onsets: np.ndarray, p: np.ndarray, sources: np.ndarray) -> float:
    """Given the durations, with the days of infection summed out. `onsets` is by group and day, without seeds."""
    incubation = delay(p[INCUBATION_MEAN], c.shapes[0], LONGEST_INCUBATION)
    contact, outside = rates(c, p)
    chances, forces = first_infection(contact, outside, sources)
    loglik = -(unseen(c, incubation) * forces).sum()
    for group in range(3):
        for day in range(LONGEST_INCUBATION, len(c.times)):
            if onsets[group, day]:
                total = 0.0
                for days in range(1, LONGEST_INCUBATION + 1):
                    total += incubation[days] * chances[group, day - days]
                loglik += onsets[group, day] * np.log(total)
    return loglik


@kernel
def tallies(c: Cases, p: np.ndarray, infected: np.ndarray, durations: np.ndarray) -> Tallies:
    infections, exposed = (
        np.zeros((3, len(c.times))),
        unseen(c, delay(p[INCUBATION_MEAN], c.shapes[0], LONGEST_INCUBATION)),
    )
    for case in range(len(infected)):
        infections[c.group[case], infected[case]] += not c.is_seed[case]
    for group in range(3):
        exposed[group] += infections[group].sum() - np.cumsum(infections[group])
    contact, outside = rates(c, p)
    return Tallies(contact, outside, count_sources(c, durations), infections, exposed, p[FIRST_EVENT:].copy())


@njit(inline="always")
def day_loglik(t: Tallies, day: int) -> float:
    total = 0.0
    for group in range(3):
        rate = force(t.contact, t.outside, t.sources, group, day)
        total -= t.exposed[group, day] * rate
        if t.infections[group, day]:
            total += t.infections[group, day] * np.log(-np.expm1(-rate))
    return total
