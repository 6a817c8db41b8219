"""Many small evolution strategies side by side, each climbing its own slope (Beyer and Sendhoff 2017).

Only ranks count, so noise and cliffs do little harm. Steps stay short, so that a climber keeps to its basin.
"""

import math

import numpy as np

_LONGEST_STEP = 0.25


class Climbers:
    """Arrays are by climber. A climber tries points around its mean, with its `shapes` as their factor."""

    def __init__(self, means: np.ndarray) -> None:
        count, size = means.shape
        self.means, self.shapes = means.copy(), np.tile(_LONGEST_STEP * np.eye(size), (count, 1, 1))
        self._paths, self.trials = np.zeros((count, size)), 8 + size // 3
        weights = math.log((self.trials + 1) / 2) - np.log(np.arange(1, self.trials // 2 + 1))
        self._weights = weights / weights.sum()

    def tried(self, which: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """`normals` and the points are by listed climber, trial and coordinate."""
        return np.asarray(self.means[which, None] + normals @ self.shapes[which].transpose(0, 2, 1))

    def learn(self, which: np.ndarray, normals: np.ndarray, heights: np.ndarray) -> None:
        size, weights = self.means.shape[1], self._weights
        parents = 1 / np.square(weights).sum()
        memory = (parents + 2) / (parents + size + 5)
        path_rate, spread_rate = (
            2 / ((size + 1.3) ** 2 + parents),
            2 * (parents - 2 + 1 / parents) / ((size + 2) ** 2 + parents),
        )
        order = np.argsort(-heights, axis=1, kind="stable")[:, : len(weights)]
        best = np.take_along_axis(normals, order[..., None], axis=1)
        way, shapes, unit = np.einsum("t,cti->ci", weights, best), self.shapes[which], np.eye(size)
        self.means[which] += np.einsum("cij,cj->ci", shapes, way)
        self._paths[which] = paths = (1 - memory) * self._paths[which] + math.sqrt(
            parents * memory * (2 - memory)
        ) * way
        change = path_rate * (np.einsum("ci,cj->cij", paths, paths) - unit)
        change += spread_rate * (np.einsum("t,cti,ctj->cij", weights, best, best) - unit)
        shapes = shapes @ (unit + change / 2)
        growth = np.exp(memory / 2 * (np.square(paths).sum(axis=1) / size - 1))
        room = _LONGEST_STEP / np.linalg.norm(shapes, axis=2).max(axis=1)
        self.shapes[which] = shapes * np.minimum(growth, room)[:, None, None]
