"""Daily onsets simulated from a line list's seeds, for the prior predictive check.

It counts cases by their day of illness, so an outbreak of millions costs no more than one of hundreds. The fit takes
admissions and discharges as they are and has no law for them, so their daily chances are those of the line list.
"""

from typing import Any

import numpy as np
import pandas as pd

from epifit.families.sars.likelihood import (
    FIRST_EVENT,
    GENERAL,
    INCUBATION_MEAN,
    INFECTIOUS_MEAN,
    LONGEST_INCUBATION,
    LONGEST_INFECTIOUS,
    PATIENTS,
    WORKERS,
    Cases,
    declining,
)
from epifit.families.sars.line_list import LineList
from epifit.families.sars.model import GROUPS, delay
from epifit.sampling.forward import Forward
from epifit.sampling.prior_draws import Draws


def _daily_chances(c: Cases) -> tuple[np.ndarray, np.ndarray]:
    """By group and day of illness: of admission that day, and of discharge at its end (Kaplan and Meier)."""
    days = c.onset[:, None] + np.arange(LONGEST_INFECTIOUS)
    admission, last, end = c.admission[:, None], c.last_day[:, None], len(c.times) - 1

    def chances(could: np.ndarray, did: np.ndarray) -> np.ndarray:
        """A group without cases takes after the others."""
        groups = [c.group == g if (c.group == g).any() else c.group != PATIENTS for g in range(len(GROUPS))]
        return np.array([(could & did)[own].sum(axis=0) / np.maximum(could[own].sum(axis=0), 1) for own in groups])

    admitted = chances((days <= admission) & (days <= last), days == admission)
    admitted[PATIENTS] = 1
    return admitted, chances((admission <= days) & (days <= last) & (days < end), days == last)


def _onsets(c: Cases, chosen: np.ndarray) -> np.ndarray:
    """By group and day."""
    counts = np.zeros((len(GROUPS), len(c.times)), np.int64)
    np.add.at(counts, (c.group[chosen], c.onset[chosen]), 1)
    return counts


def _some_of(counts: np.ndarray, chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    drawn, held = np.zeros_like(counts), counts > 0
    drawn[held] = rng.binomial(counts[held], np.broadcast_to(chances, counts.shape)[held])
    return drawn


def simulate_onsets(c: Cases, p: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """By run, group and day. `p` is by run and parameter."""
    runs, days = len(p), len(c.times)
    incubation = np.array([delay(mean, c.shapes[0], LONGEST_INCUBATION) for mean in p[:, INCUBATION_MEAN]])
    lasting = np.array([delay(mean, c.shapes[1], LONGEST_INFECTIOUS) for mean in p[:, INFECTIOUS_MEAN]])[:, 1:]
    recovers = (lasting / np.maximum(np.cumsum(lasting[:, ::-1], axis=1)[:, ::-1], 1e-300))[:, None]
    admitted, discharged = _daily_chances(c)
    with np.errstate(over="ignore"):
        community = declining.py_func(c.times[:, None], *p.T[:4]) / c.sizes[:PATIENTS].sum()
        hospital = declining.py_func(c.times[:, None], *p.T[4:8]) / c.sizes[WORKERS:].sum()

    onsets = np.zeros((runs, len(GROUPS), days + LONGEST_INCUBATION), np.int64)
    onsets[:, :, :days] = _onsets(c, c.is_seed)
    susceptible = c.sizes.astype(np.int64) - onsets.sum(axis=2)
    at_home, in_hospital = np.zeros((2, runs, len(GROUPS), LONGEST_INFECTIOUS), np.int64)
    for day in range(days):
        at_home[:, :, 0] = onsets[:, :, day]
        moved = _some_of(at_home, admitted, rng)
        at_home, in_hospital = at_home - moved, in_hospital + moved
        outside, inside = at_home.sum(axis=2), in_hospital.sum(axis=(1, 2))
        forces = np.zeros((runs, len(GROUPS)))
        forces[:, GENERAL] = community[day] * outside.sum(axis=1)
        forces[:, WORKERS] = forces[:, GENERAL] + hospital[day] * inside
        forces[:, PATIENTS] = hospital[day] * (inside + outside[:, WORKERS])
        for event, (group, first, last) in enumerate(c.events):
            forces[:, group] += p[:, FIRST_EVENT + event] * (first <= day <= last)
        infected = rng.binomial(susceptible, -np.expm1(-forces))
        susceptible -= infected
        onsets[:, :, day : day + LONGEST_INCUBATION + 1] += rng.multinomial(infected, incubation[:, None])
        for ill, leaves in ((at_home, recovers), (in_hospital, 1 - (1 - recovers) * (1 - discharged))):
            ill[:, :, 1:], ill[:, :, 0] = (ill - _some_of(ill, leaves, rng))[:, :, :-1], 0
    return onsets[:, :, :days]


def run_outbreaks(data: LineList, rng: np.random.Generator, values: Draws) -> dict[str, Any]:
    onsets = simulate_onsets(data.cases, np.column_stack(list(values.values())), rng)[:, :, LONGEST_INCUBATION:]
    return {"data": onsets.reshape(len(onsets), -1).astype(float), "failed": np.zeros(len(onsets), bool), "cause": ""}


def of_line_list(data: LineList) -> Forward:
    c, calendar = data.cases, data.calendar
    times, real = c.times[LONGEST_INCUBATION:], _onsets(c, np.full(len(c.onset), True))[:, LONGEST_INCUBATION:]
    days = {"time": times} | ({"date": [calendar.date(time) for time in times]} if calendar.origin else {})
    frames = [
        pd.DataFrame({"variable": f"onsets in {group}", **days, "observed": counts.astype(float)})
        for group, counts in zip(GROUPS, real, strict=True)
    ]
    return Forward(data, run_outbreaks, pd.concat(frames, ignore_index=True))
