"""Rough measures of an epidemic curve. They size the model and its ranges, and are never reported as estimates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

# A chain of transmission seldom outlasts this many generations unseen.
_SILENT_GENERATIONS = 3
_STRAY_SHARE = 0.05
_UNDER_WAY_SHARE, _UNDER_WAY_COUNT = 0.15, 5


@dataclass(frozen=True)
class Curve:
    """The rows that have a count. Times are in days."""

    times: np.ndarray
    counts: np.ndarray
    step: float

    @property
    def total(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def smooth(self) -> np.ndarray:
        """Means of three rows."""
        padded = np.r_[self.counts[0], self.counts, self.counts[-1]]
        return np.convolve(padded, np.ones(3) / 3, "valid")

    @property
    def opening(self) -> float:
        """A typical count of the first three days."""
        return float(np.median(self.counts[: max(1, round(3 / self.step))]))

    @property
    def is_under_way(self) -> bool:
        """Then an unknown number had been infected before the data begin."""
        return self.opening >= max(_UNDER_WAY_SHARE * self.smooth.max(), _UNDER_WAY_COUNT)

    @property
    def begins_in_part(self) -> bool:
        """Whether the first row is as far under the second as part of a week or a month would be."""
        first, second, third = self.counts[:3] + 0.5
        is_high = second >= max(_STRAY_SHARE * self.smooth.max(), 2 * _UNDER_WAY_COUNT)
        return bool(self.step > 1 and is_high and second / first > 2 * max(third / second, 1))

    @property
    def has_fallen(self) -> bool:
        return bool(self.smooth[self.smooth.argmax() :].min() < self.smooth.max() / 2)

    @property
    def growth(self) -> float:
        """A day's, from a Poisson regression on the rows until the curve is at half its peak."""
        rows = max(int((self.smooth >= self.smooth.max() / 2).argmax()) + 1, 3)
        days, counts = self.times[:rows] - self.times[0], self.counts[:rows] + 0.1
        rates = np.linspace(-3, 3, 6001)[:, None] / max(self.step, days[-1] / 20)
        means = np.exp(rates * days)
        return float(rates[(np.log(means / means.sum(axis=1, keepdims=True)) @ counts).argmax(), 0])

    def first_row(self, generation: float) -> int:
        """Where the outbreak begins: after leading zeros, and after stray cases that a long silence follows."""
        cases = np.flatnonzero(self.counts)
        silent = np.diff(self.times[cases]) - self.step >= _SILENT_GENERATIONS * generation
        has_zero = np.diff(cases) > 1
        is_stray = np.cumsum(self.counts[cases])[:-1] <= _STRAY_SHARE * self.total
        return int(np.r_[cases[0], cases[1:][silent & has_zero & is_stray]][-1])

    def since(self, row: int) -> Curve:
        return Curve(self.times[row:], self.counts[row:], self.step)
