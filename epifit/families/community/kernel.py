"""Exact SEIR epidemics on a graph of people and places.

A place infects each susceptible member at its rate times its infectious share. That is the same
as each infectious member making contacts at the place's rate, each with a member picked at random.
So when someone is infected their whole course and all their contacts are drawn at once, and a
heap orders the infections. The work is proportional to the number infected.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

NEVER, SEEDED = -1, -2


class Graph(NamedTuple):
    """A well-mixed rule is a place too, whose members are those it can infect and whose `reach` is their share of
    all.
    """

    places_at: np.ndarray  # person i has contacts in places[places_at[i] : places_at[i + 1]]
    places: np.ndarray
    members_at: np.ndarray
    members: np.ndarray
    susceptibility: np.ndarray  # beside members
    rule: np.ndarray  # by place: which rate applies
    reach: np.ndarray


@njit(inline="always")
def _push(times: np.ndarray, people: np.ndarray, size: int, time: float, person: int) -> None:
    at = size
    while at > 0 and times[(at - 1) >> 1] > time:
        times[at], people[at] = times[(at - 1) >> 1], people[(at - 1) >> 1]
        at = (at - 1) >> 1
    times[at], people[at] = time, person


@njit(inline="always")
def _pop(times: np.ndarray, people: np.ndarray, size: int) -> None:
    """Removes the earliest of `size` + 1: the gap sinks to a leaf, where the last entry rises from."""
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1 + (times[2 * at + 2] < times[2 * at + 1])
        times[at], people[at] = times[child], people[child]
        at = child
    if at < size:
        _push(times, people, at, times[size], people[size])


@njit(error_model="numpy")
def epidemics(
    g: Graph, rates: np.ndarray, course: np.ndarray, seeds: int, days: float, rng: np.random.Generator
) -> np.ndarray:
    """By run and person, the rule that infected them, or SEEDED or NEVER.

    `rates` is by run and rule; `course` by run, then the rates of leaving the latent and infectious stages.
    """
    size = len(g.places_at) - 1
    source = np.full((len(rates), size), NEVER, np.int16)
    earliest, times, people = np.empty(size), np.empty(4 * size), np.empty(4 * size, np.int32)
    for run in range(len(rates)):
        earliest[:] = days
        waiting = 0
        while waiting < seeds:
            person = int(rng.random() * size)
            if source[run, person] == NEVER:
                source[run, person], earliest[person], times[waiting], people[waiting] = SEEDED, 0.0, 0.0, person
                waiting += 1
        while waiting:
            time, person = times[0], people[0]
            waiting -= 1
            _pop(times, people, waiting)
            if time > earliest[person]:
                continue  # someone else got there first
            onset = time if source[run, person] == SEEDED else time + rng.standard_exponential() / course[run, 0]
            duration = min(rng.standard_exponential() / course[run, 1], days - onset)
            if duration <= 0:
                continue
            # One Poisson process runs through the places in turn, each taking its expected number of contacts.
            ahead = rng.standard_exponential()
            for link in range(g.places_at[person], g.places_at[person + 1]):
                place = g.places[link]
                rate = rates[run, g.rule[place]] * g.reach[place]
                while ahead < rate * duration:
                    when = onset + ahead / rate
                    first = g.members_at[place]
                    spot = rng.random() * (g.members_at[place + 1] - first)
                    member = first + int(spot)
                    target = g.members[member]
                    if when < earliest[target] and spot - int(spot) < g.susceptibility[member]:
                        if waiting == len(times):
                            times, people = np.concatenate((times, times)), np.concatenate((people, people))
                        earliest[target], source[run, target] = when, g.rule[place]
                        _push(times, people, waiting, when, target)
                        waiting += 1
                    ahead += rng.standard_exponential()
                ahead -= rate * duration
    return source


@njit(error_model="numpy")
def censored_positives(
    source: np.ndarray,
    household: np.ndarray,
    sizes: np.ndarray,
    tested_at: np.ndarray,
    tested: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Counts households by run, size and number positive.

    A household of size k tests as many members, picked at random, as one of `tested[tested_at[k] : tested_at[k + 1]]`.
    """
    counts = np.zeros((len(source), len(tested_at) - 1, len(tested_at) - 1))
    infected = np.empty(len(sizes), np.int64)
    for run in range(len(source)):
        infected[:] = 0
        for person in range(len(household)):
            infected[household[person]] += source[run, person] != NEVER
        for home in range(len(sizes)):
            size = sizes[home]
            if tested_at[size + 1] > tested_at[size]:
                positive = infected[home]
                tests = tested[tested_at[size] + int(rng.random() * (tested_at[size + 1] - tested_at[size]))]
                for left in range(size, tests, -1):  # the untested are taken away one by one
                    positive -= rng.random() * left < positive
                counts[run, size, positive] += 1
    return counts
