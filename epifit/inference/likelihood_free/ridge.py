"""Ridge regression that chooses its own penalty, by the error of predicting each row from the others.

One decomposition gives those errors for every penalty. Constant and collinear columns do no harm,
and a target that the columns do not predict gets no slopes at all.
"""

from dataclasses import dataclass

import numpy as np

# In units of a column's variance. The first, infinite, leaves only the mean.
_PENALTIES = (np.inf, *10.0 ** np.arange(2, -6.5, -0.5))
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True, eq=False)
class Line:
    slopes: np.ndarray
    intercepts: np.ndarray

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        return np.asarray(columns @ self.slopes + self.intercepts)


@dataclass(frozen=True, eq=False)
class Axes:
    """Uncorrelated combinations of the standardised columns, with their variances, the largest first."""

    centre: np.ndarray
    directions: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, columns: np.ndarray, weights: np.ndarray) -> Axes:
        centre = weights @ columns
        centred = (columns - centre) * np.sqrt(weights)[:, None]
        spread = np.linalg.norm(centred, axis=0)
        # The mean of a constant is rounded, which must not pass for a spread.
        spread = np.where(spread > _NEGLIGIBLE * np.abs(centre), spread, np.inf)
        centred /= spread
        if len(centred) >= centred.shape[1]:
            variances, directions = np.linalg.eigh(centred.T @ centred)
        else:
            _, roots, rows = np.linalg.svd(centred, full_matrices=False)
            variances, directions = roots[::-1] ** 2, rows[::-1].T
        kept = np.flatnonzero(variances > _NEGLIGIBLE)[::-1]
        return cls(centre, directions[:, kept] / spread[:, None], variances[kept])

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        return np.asarray((columns - self.centre) @ self.directions)

    def line(self, slopes: np.ndarray, intercepts: np.ndarray) -> Line:
        """From slopes along the axes to slopes along the columns."""
        along_columns = self.directions @ slopes
        return Line(along_columns, intercepts - self.centre @ along_columns)


@dataclass(frozen=True, eq=False)
class Ridge:
    """`residuals` are those of each row when it is left out, and `errors` their mean squares."""

    line: Line
    residuals: np.ndarray
    errors: np.ndarray
    axes: Axes


def ridge(columns: np.ndarray, targets: np.ndarray, weights: np.ndarray | None = None) -> Ridge:
    """Each column of `targets` gets its own penalty. `weights` sum to 1."""
    weights = np.full(len(columns), 1 / len(columns)) if weights is None else weights
    axes, means = Axes.of(columns, weights), weights @ targets
    along, centred = axes(columns), targets - means
    squares, moments = along**2, along.T @ (centred * weights[:, None])
    slopes, residuals, errors = np.zeros_like(moments), centred.copy(), np.full(len(means), np.inf)
    for penalty in _PENALTIES:
        shrink = 1 / (axes.variances + penalty)
        leverage, tried = weights * (1 + squares @ shrink), moments * shrink[:, None]
        left_out = (centred - along @ tried) / np.maximum(1 - leverage, _NEGLIGIBLE)[:, None]
        better = (error := weights @ left_out**2) < errors
        slopes[:, better], residuals[:, better], errors[better] = tried[:, better], left_out[:, better], error[better]
    return Ridge(axes.line(slopes, means), residuals, errors, axes)
