"""A covariate as a function of time."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Track:
    """Linear through `values` at `edges`, or with one value fewer, constant between each edge and the next.

    Beyond its ends it keeps the nearest value. The reader of the data decides whether that may happen.
    """

    edges: np.ndarray
    values: np.ndarray

    @property
    def is_linear(self) -> bool:
        return len(self.edges) == len(self.values)

    def before(self, times: Any) -> np.ndarray:
        """The values on reaching these times, which is what a row sees."""
        if self.is_linear:
            return np.asarray(np.interp(times, self.edges, self.values))
        return self._constant(np.searchsorted(self.edges, times - self._rounding))

    def after(self, times: Any) -> np.ndarray:
        """The values on leaving these times, which is what a step sees."""
        if self.is_linear:
            return self.before(times)
        return self._constant(np.searchsorted(self.edges, times + self._rounding))

    def continued(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Where the straight line that leaves each start is at its end, whatever edges lie between."""
        slopes = np.r_[0, np.diff(self.values) / np.diff(self.edges), 0]
        segments = np.searchsorted(self.edges, starts + self._rounding)
        is_straight = ends <= np.r_[self.edges, np.inf][segments] + self._rounding
        return np.where(is_straight, self.before(ends), self.after(starts) + slopes[segments] * (ends - starts))

    @property
    def _rounding(self) -> float:
        return 1e-6 * float(np.diff(self.edges).min()) if len(self.edges) > 1 else 0.0

    def _constant(self, next_edges: np.ndarray) -> np.ndarray:
        return np.asarray(self.values[np.clip(next_edges - 1, 0, len(self.values) - 1)])
