"""Exact SEIR epidemics on a graph of people and places.

A place infects each susceptible member at its rate times its infectious share. That is the same
as each infectious member making contacts at the place's rate, each with a member picked at random.
So when someone is infected their whole course and all their contacts are drawn at once.

Time is cut into windows. One whose latent stage outlasts a window's width can infect nobody in the
window of their own infection. Such cases are taken together at its end, in any order, so that memory
can be read ahead. Only the few quick ones go through a heap. The width changes no probability.
"""

import math
from typing import NamedTuple

import numpy as np

from epifit.families.community.graph import PackedGraph
from epifit.families.community.queues import CHUNK, append, pop, prefetch, push, take
from epifit.kernels.vectors.lanes import compiled, inline

NEVER, SEEDED = -1, -2

_PERSON = np.dtype([("earliest", float), ("links_at", np.uint32), ("source", np.int16), ("is_quick", bool)], align=True)
_CONTACT = np.dtype([("time", float), ("luck", float), ("target", np.uint32), ("rule", np.int16)], align=True)
_SPREAD = -1.0  # the `earliest` of one whose contacts have been drawn
_WINDOWS_A_LATENT_STAGE, _PEOPLE_A_WINDOW = 24, 8
_CONTACTS_A_BATCH, _AHEAD = 128, 8


class Workspace(NamedTuple):
    people: np.ndarray
    contacts: np.ndarray  # drawn, and yet to be delivered
    heap_times: np.ndarray
    heap_people: np.ndarray
    pool: np.ndarray
    ends: np.ndarray  # by window: where its list ends in the pool
    due: np.ndarray  # the list of the window in hand


def workspace(graph: PackedGraph, room: int) -> Workspace:
    """`room` is the length of each list. Memory that a list does not reach is never touched."""
    people = np.empty(len(graph.links_at), _PERSON)
    people["links_at"] = graph.links_at
    heap_people, pool, due = np.empty((3, room), np.uint32)
    ends = np.zeros(len(people) // _PEOPLE_A_WINDOW + 4, np.int64)
    return Workspace(people, np.empty(room, _CONTACT), np.empty(room), heap_people, pool, ends, due)


@inline
def _draw_contacts(
    g: PackedGraph,
    w: Workspace,
    count: int,
    person: int,
    rates: np.ndarray,
    onset: float,
    duration: float,
    rng: np.random.Generator,
) -> int:
    """Adds to the `count` contacts that wait. Returns their number, or -1 if they have no room."""
    w.people[person].earliest = _SPREAD
    if duration <= 0:
        return count
    # One Poisson process runs through the places in turn, each taking its expected number of contacts.
    ahead, end = rng.standard_exponential(), np.int64(w.people[person + 1].links_at)
    for at in range(np.int64(w.people[person].links_at), end + g.shared):
        link = g.links[at if at < end else at - end]
        rate = rates[link.rule]
        while ahead < rate * duration:
            if count == len(w.contacts):
                return -1
            spot, contact = rng.random() * link["size"], w.contacts[count]
            member = link.first + int(spot)
            prefetch(g.members, member)
            contact.time, contact.luck = onset + ahead / rate, spot - int(spot)
            contact.target, contact.rule = member, link.rule
            count += 1
            ahead += rng.standard_exponential()
        ahead -= rate * duration
    return count


@inline
def _deliver(
    g: PackedGraph, w: Workspace, count: int, width: float, first_open: int, waiting: int, used: int
) -> tuple[int, int]:
    """Queues the contacts that are their target's earliest. Returns how much of the heap and the pool is then used."""
    kept = 0
    for at in range(count):
        contact = w.contacts[at]
        member, place = g.members[contact.target], w.contacts[kept]
        prefetch(w.people, member.person)
        kept += contact.luck < g.susceptibility[member.level]
        place.time, place.target, place.rule = contact.time, member.person, contact.rule
    for at in range(kept):
        contact = w.contacts[at]
        target = w.people[contact.target]
        if contact.time < target.earliest:
            target.earliest, target.source = contact.time, contact.rule
            if target.is_quick:
                push(w.heap_times, w.heap_people, waiting, contact.time, contact.target)
                waiting += 1
            else:
                used = append(w.pool, used, w.ends, max(int(contact.time / width), first_open), contact.target)
    return waiting, used


@inline
def _start(w: Workspace, seeds: int, days: float, quick_hazard: float, rng: np.random.Generator) -> None:
    """Picks the quick, each with the chance 1 - exp(-quick_hazard), and puts the seeds in the heap."""
    size = len(w.people) - 1
    for person in range(size):
        w.people[person].earliest, w.people[person].source, w.people[person].is_quick = days, NEVER, False
    next_quick = rng.standard_exponential() / quick_hazard
    while next_quick < size:
        w.people[int(next_quick)].is_quick = True
        next_quick = int(next_quick) + 1 + rng.standard_exponential() / quick_hazard
    while seeds:
        person = int(rng.random() * size)
        if w.people[person].source == NEVER:
            seeds -= 1
            w.people[person].earliest, w.people[person].source = 0.0, SEEDED
            w.heap_times[seeds], w.heap_people[seeds] = 0.0, person


@inline
def _epidemic(
    g: PackedGraph,
    w: Workspace,
    rates: np.ndarray,
    alpha: float,
    gamma: float,
    seeds: int,
    days: float,
    rng: np.random.Generator,
) -> bool:
    windows, wanted = len(w.people) // _PEOPLE_A_WINDOW + 1, days * alpha * _WINDOWS_A_LATENT_STAGE
    windows = int(wanted) + 1 if 0 <= wanted < windows else windows
    width, waiting, used = days / windows, seeds, 0
    quick_share = -math.expm1(-alpha * width)
    _start(w, seeds, days, alpha * width, rng)
    for window in range(windows + 1):  # rounding can put a time in one more
        due, done, count = -1, 0, 0  # the window's list is taken once the heap has none of its times
        while done != due:
            if due >= 0:
                prefetch(w.people, w.due[min(done + 2 * _AHEAD, due - 1)])
                prefetch(g.links, w.people[w.due[min(done + _AHEAD, due - 1)]].links_at)
                person, done = w.due[done], done + 1
            elif waiting and w.heap_times[0] < (window + 1) * width:
                person, waiting = w.heap_people[0], waiting - 1
                pop(w.heap_times, w.heap_people, waiting)
            else:
                due = take(w.pool, w.ends, window, w.due)
                for at in range(min(2 * _AHEAD, due)):
                    prefetch(w.people, w.due[at])
                continue
            onset = w.people[person].earliest
            if onset != _SPREAD:  # or else someone got there first
                if due >= 0:
                    onset += width + rng.standard_exponential() / alpha
                elif w.people[person].source != SEEDED:
                    onset -= math.log1p(-quick_share * rng.random()) / alpha
                duration = min(rng.standard_exponential() / gamma, days - onset)
                count = _draw_contacts(g, w, count, person, rates, onset, duration, rng)
                if count < 0 or max(waiting, used) + 2 * count + CHUNK * min(count, windows + 2) > len(w.pool):
                    return False
            if due < 0 or done == due or count >= _CONTACTS_A_BATCH:
                waiting, used = _deliver(g, w, count, width, window + (due >= 0), waiting, used)
                count = 0
    return True


@compiled
def epidemics(
    g: PackedGraph,
    w: Workspace,
    rates: np.ndarray,
    course: np.ndarray,
    seeds: int,
    days: float,
    rng: np.random.Generator,
    source: np.ndarray,
) -> bool:
    """Fills `source`, by run and person, with the rule that infected them, or SEEDED or NEVER.

    `rates` is by run and rule, and includes the rules' reach; `course` by run, then the rates of leaving the latent and
    infectious stages. Returns whether the workspace had room, which changes no result.
    """
    for run in range(len(rates)):
        if not _epidemic(g, w, rates[run], course[run, 0], course[run, 1], seeds, days, rng):
            return False
        for person in range(source.shape[1]):
            source[run, person] = w.people[person].source
    return True
