"""Starting points."""

import copy

import numpy as np

from epifit.inference.ascent.blocks import Blocks, is_climbed_apart
from epifit.job.problem import Problem

_MOST_TRIED, _MOST_REDRAWS = 2**16, 100


def allowed_starts(problem: Problem, size: int, rng: np.random.Generator) -> list[dict[str, float]]:
    """The first points of a Sobol design that meet the model's requirements. Fewer if hardly any does."""
    space, tried = problem.space, size
    while True:
        design = space.sobol(tried, copy.deepcopy(rng))
        if design and problem.spec.requirements:
            rows = np.array([[*point.values()] for point in design])
            rows = _with_units_redrawn(problem, rows, rng) if is_climbed_apart(space) else rows
            design = [*map(space.named, rows[problem.allowed(rows)])]
        if len(design) >= size or tried >= max(_MOST_TRIED, 16 * size):
            return design[:size]
        tried *= 8


def _with_units_redrawn(problem: Problem, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Among many units some always break a requirement, so their own values are drawn again."""
    rng, blocks = copy.deepcopy(rng), Blocks.of(problem.spec, problem.space)
    for _ in range(_MOST_REDRAWS):
        if not (broken := ~problem.allowed.by_unit(rows)).any():
            break
        for own, is_broken in zip(blocks.own, broken.T, strict=True):
            for index in own:
                rows[is_broken, index] = problem.space.axes[index].at(rng.random(is_broken.sum()))
    return rows
