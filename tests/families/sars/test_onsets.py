"""The simulator of counts behind the prior predictive check, against the one that follows each person."""

import datetime

import numpy as np
from support import assert_same_mean, rng

import epifit as ef
from epifit.data.section import DataSection
from epifit.families.sars.line_list import read_line_list
from epifit.families.sars.model import Simulation, Sizes, SuperSpreading, sars_groups
from epifit.families.sars.onsets import of_line_list
from epifit.language.calendar import Calendar

ORIGIN, DAYS = datetime.date(2003, 2, 15), 30


def test_onsets_agree_with_those_of_individuals():
    event, simulation = SuperSpreading(name="x", group="hw", start=3, end=6), Simulation(seeds=40, days=DAYS)
    model, generator = sars_groups(Sizes(gp=3000, hw=600, hp=400), (event,), simulation=simulation), rng()
    values = model.values({"beta": 0.5, "beta_h": 0.2, "beta_half": 15, "beta_h_half": 20, "xi_x": 0.01})
    outbreaks = [model.simulate(values, Calendar(ORIGIN), generator) for _ in range(60)]
    data = read_line_list(model, ef.Table(model.line_list(outbreaks[0], ORIGIN)), DataSection(origin=ORIGIN, end=DAYS))
    forward = of_line_list(data)
    counted = forward.simulate(data, generator, {name: np.full(60, value) for name, value in values.items()})["data"]

    def by_day(cases):
        return np.histogram2d(cases.group, cases.onset, [np.arange(4), np.arange(DAYS + 2) - 0.5])[0].ravel()

    def by_period(runs):
        return np.add.reduceat(np.reshape(runs, (len(runs), 3, -1)), [0, 1, 8, 16, 24], axis=2)

    assert np.array_equal(forward.cells.observed, by_day(outbreaks[0]))
    assert_same_mean(by_period(counted), by_period([by_day(cases) for cases in outbreaks]))
