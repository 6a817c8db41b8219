"""The profile likelihood over two parameters at once."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from epifit.fitting.confirming import Peak
from epifit.fitting.refits import Interest, Refit, Refitting, refit
from epifit.job.context import Context
from epifit.job.estimates import Fit
from epifit.runtime.tasks import Plan, together

Cell = tuple[int, ...]

_OF_NO_INTEREST = 20.0


def trace_surface(
    context: Context, peak: Peak, grids: Mapping[str, Sequence[float]], settings: Refitting, key: str
) -> Plan[list[Fit]]:
    """The first sweep starts where the peak's quadratic points, and later ones from each cell's neighbours."""
    problem, chart = context.problem, peak.terrain.chart
    is_held = np.array([name in grids for name in problem.space.names])
    (terrain, pull), centre = peak.terrain.holding(is_held), chart.forward(problem.space.row(peak.fit.estimates))
    cells = list(itertools.product(*(range(len(values)) for values in grids.values())))
    found: dict[Cell, Refit] = {}

    def at(cell: Cell, sweep: int) -> Plan[Refit]:
        held = {name: float(grids[name][index]) for name, index in zip(grids, cell, strict=True)}
        shift = chart.forward(problem.space.row(peak.fit.estimates | held)) - centre
        starts = [terrain.chart.space.named(terrain.chart.back(centre[~is_held] + pull @ shift[is_held]))]
        around = [cell, *itertools.product(*((index - 1, index, index + 1) for index in cell))]
        near = [found[other] for other in around if other in found and found[other].is_possible]
        starts = [each.fit.estimates for each in near] or [*starts, peak.fit.estimates]
        # A cell is known by its values and not by its place, so that a finer grid keeps its tasks.
        label, floor = f"{key}/{sweep}/{','.join(map(repr, held.values()))}", peak.fit.loglik - _OF_NO_INTEREST
        known, search = near[0].terrain if near else terrain, settings.always_searches
        return refit(context, problem, held, starts, known, settings, label, search=search, interest=Interest(floor))

    for sweep in range((settings.sweeps or 2) if terrain.chart.space else 1):
        found = dict(zip(cells, (yield from together([at(cell, sweep) for cell in cells])), strict=True))
    return [point.fit for point in found.values() if point.is_possible]
