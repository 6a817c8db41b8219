"""Sizes IF2's walk from the likelihood's curvature.

A step of SD s in each of n rows keeps a swarm about sqrt(w s sqrt(n)) wide, where w is the likelihood's
own width, and costs about s sqrt(n) / 2w in log-likelihood. So the natural step is w / sqrt(n).
"""

from collections.abc import Mapping

import numpy as np

from epifit.inference.ascent.terrain import Terrain
from epifit.inference.if2 import walking_rows
from epifit.job.problem import Problem

# In natural steps. The last costs about a tenth of a unit for each parameter.
_COLDEST_START, _HOTTEST_START, _LAST = 0.5, 8.0, 0.2
# A parameter that the data say nothing of has no natural step, and gets this many of its default one.
_MOST_DEFAULTS = 4.0


def search_widths(problem: Problem, point: Mapping[str, float], terrain: Terrain) -> np.ndarray:
    """How far each parameter can move alone, on the scale that IF2 walks on."""
    row = problem.space.row(point)
    natural = np.maximum(terrain.widths_alone * terrain.chart.slopes(row), terrain.chart.whole)
    slopes = {"linear": np.ones(len(row)), "log": np.maximum(row, terrain.chart.whole), "logit": row * (1 - row)}
    return natural / [slopes[axis.parameter.domain.scale][k] for k, axis in enumerate(problem.space)]


def first_and_last_walks(
    problem: Problem, point: Mapping[str, float], widths: np.ndarray, walks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The walks to go on with, as near to `walks` as the widths allow, and those to end on."""
    rows = [len(each) for each in walking_rows(problem.space, problem.series, problem.values | dict(point))]
    defaults = np.array([axis.walk for axis in problem.space])
    natural = np.minimum(widths / np.sqrt(np.maximum(rows, 1)), _MOST_DEFAULTS * defaults)
    return np.clip(walks, _COLDEST_START * natural, _HOTTEST_START * natural), _LAST * natural


def cooling_between(first: np.ndarray, last: np.ndarray, passes: int) -> np.ndarray:
    return np.asarray(np.minimum(last / first, 1) ** (1 / passes))
