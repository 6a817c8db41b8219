"""Maximises a likelihood from many points at once, within its ranges."""

from itertools import combinations

import numpy as np

_RADII = np.array([1, 0.3, 0.1, 0.03, 0.01, 2e-3, 3e-4, 2e-5])[:, None, None]


class Surface:
    """A problem's likelihood in angles. The sine of one spans its range, so a bound is a smooth turning point."""

    def __init__(self, problem):
        self.problem = problem
        domains = np.array([problem.domains[name] for name in problem.estimate])
        self.low, self.high = np.array(list(problem.estimate.values()), float).T
        self.whole, self.size = domains == "count", len(domains)
        self._logged = (domains != "real") & ~self.whole
        self._offset = np.where(self.low == 0, 1e-4 * self.high, 0)
        self._ends = self._scaled(self.low), self._scaled(self.high)

    def _scaled(self, points):
        return np.where(self._logged, np.log(np.where(self._logged, points + self._offset, 1)), points)

    def shares(self, points):
        """How far across the ranges, on the log scale unless a parameter is real or whole."""
        return np.clip((self._scaled(points) - self._ends[0]) / (self._ends[1] - self._ends[0]), 0, 1)

    def angles(self, points):
        return angle(self.shares(points))

    def points(self, angles):
        scaled = self._ends[0] + share(angles) * (self._ends[1] - self._ends[0])
        points = np.where(self._logged, np.exp(scaled * self._logged) - self._offset, scaled)
        return np.clip(np.where(self.whole, np.round(points), points), self.low, self.high)

    def __call__(self, angles):
        return self.problem.logliks(self.points(angles.reshape(-1, self.size))).reshape(angles.shape[:-1])

    def derivatives(self, angles, free, axes, steps):
        """The gradient and minus the Hessian, by differences along `axes`, which follow a ridge however narrow."""
        unit, pairs = np.eye(self.size), list(combinations(range(self.size), 2))
        stencil = np.array([0 * unit[0], *unit, *-unit, *(unit[i] + unit[j] for i, j in pairs)])
        moves = stencil @ (axes * steps[:, None]).transpose(0, 2, 1) * free[:, None]
        with np.errstate(invalid="ignore"):
            values = self(angles[:, None] + moves)
            rises = np.nan_to_num(values[:, 1:] - values[:, :1], nan=0, posinf=0, neginf=0)
        up, down, both = np.split(rises, [self.size, 2 * self.size], axis=1)
        second = (up + down)[:, :, None] * unit
        for column, (i, j) in enumerate(pairs):
            second[:, i, j] = second[:, j, i] = both[:, column] - up[:, i] - up[:, j]
        back = axes / steps[:, None] * free[:, :, None]
        gradient = (back @ (up - down)[..., None])[..., 0] / 2
        return gradient, unit * ~free[:, None] - back @ second @ back.transpose(0, 2, 1)

    def climb(self, angles, held=None, floor=-np.inf, rounds=200):
        """Newton's method. Each point keeps its `held` parameter and any count, and stops if it cannot reach `floor`.

        Returns the angles, their log-likelihoods, and minus their Hessians.
        """
        angles, count = angles.copy(), len(angles)
        free = np.tile(~self.whole, (count, 1))
        if held is not None:
            free[np.arange(count), held] = False
        axes, steps = np.tile(np.eye(self.size), (count, 1, 1)), np.full((count, self.size), 1e-4)
        heights, idle, curvatures = self(angles), np.zeros(count), axes.copy()
        live = np.flatnonzero(np.isfinite(heights) & free.any(1))
        for done in range(rounds):
            if not len(live):
                break
            gradient, curvatures[live] = self.derivatives(angles[live], free[live], axes[live], steps[live])
            bends, axes[live] = np.linalg.eigh(curvatures[live])
            steps[live] = np.clip(0.02 / np.sqrt(abs(bends) + 1e-9), 1e-7, 1e-3)
            slopes = (gradient[:, None] @ axes[live])[:, 0]
            plain = slopes / (abs(bends) + 1e-6)
            # A saddle, such as a bound that the maximum is not on, has no slope to leave it by.
            bold = np.where(bends < -1e-2, np.copysign(1, slopes), plain)
            trials = np.concatenate([np.clip(bold, -_RADII, _RADII), np.clip([plain, plain / 3, plain * 2], -1, 1)])
            trials = angles[live] + (axes[live] @ trials[..., None])[..., 0] * free[live]
            values = self(trials)
            best = values.argmax(0), np.arange(len(live))
            gains = np.maximum(values[best] - heights[live], 0)
            angles[live] = np.where(gains[:, None] > 0, trials[best], angles[live])
            heights[live] += gains
            idle[live] = np.where(gains < 1e-5, idle[live] + 1, 0)
            hopeless = (done > 6) & (heights[live] + 300 * gains < floor)
            live = live[(idle[live] < 2) & ~hopeless]
        return angles, heights, curvatures


def share(angles):
    return (1 + np.sin(angles)) / 2


def angle(shares):
    return np.arcsin(2 * np.clip(shares, 0, 1) - 1)
