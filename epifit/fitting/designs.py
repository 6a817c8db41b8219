"""Starting points."""

import copy

import numpy as np

from epifit.job.problem import Problem

_MOST_TRIED = 2**16


def allowed_starts(problem: Problem, size: int, rng: np.random.Generator) -> list[dict[str, float]]:
    """The first points of a Sobol design that meet the model's requirements. Fewer if hardly any does."""
    space, tried = problem.space, size
    while True:
        design = space.sobol(tried, copy.deepcopy(rng))
        if design and problem.spec.requirements:
            rows = np.array([[*point.values()] for point in design])
            design = [point for point, ok in zip(design, problem.allowed(rows), strict=True) if ok]
        if len(design) >= size or tried >= max(_MOST_TRIED, 16 * size):
            return design[:size]
        tried *= 8
