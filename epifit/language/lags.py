"""Delays in reporting, as a model holds them: functions of what was counted, which only compiled code works out."""

from typing import Any

import numpy as np
import sympy
from scipy import special

from epifit.language.functions import Function


class _Kept(Function):
    """It stays as written even where its arguments are numbers. Its value is that of the first."""

    numeric = staticmethod(lambda first, *_: first)

    @classmethod
    def eval(cls, *args: sympy.Expr) -> sympy.Expr | None:
        return None

    def _eval_evalf(self, precision: int) -> None:
        return None


class Lags(_Kept):
    """The chances that a report comes 0, 1, ... bins of time after its event. The last argument is a bin's width."""

    @property
    def every(self) -> float:
        return float(self.args[-1])

    @property
    def size(self) -> int:
        raise NotImplementedError


class TableLags(Lags):
    @property
    def text(self) -> str:  # type: ignore[override]
        return "probabilities " + ", ".join(["{}"] * self.size)

    @property
    def size(self) -> int:
        return len(self.args) - 1


class GammaLags(Lags):
    """Of a mean and an SD, and so many lags."""

    text = "mean {}, sd {}"

    @property
    def size(self) -> int:
        return int(self.args[2])


class Reports(_Kept):
    """Of what was counted, and its lags."""

    @property
    def counted(self) -> sympy.Expr:
        return self.args[0]

    @property
    def lags(self) -> Lags:
        lags: Lags = self.args[1]
        return lags


class Delayed(Reports):
    """The expected reports that arrive in a period."""

    text = "delayed({}, {})"


class ReportedSoFar(Reports):
    """The expected reports of a period's events up to the third argument. The fourth is the time of the last value."""

    text = "reported so far({}, {})"


def gamma_reach(mean: Any, sd: Any) -> Any:
    """A gamma delay is longer than this less than 3 times in 10,000."""
    return mean + 5 * sd + 3 * sd**2 / mean


def gamma_chances(mean: float, sd: float, size: int) -> np.ndarray:
    """By lag, for an event at any moment of its bin, which has the width 1. The last lag takes the tail.

    The chance of a lag of at most j is the mean of the distribution function from j to j + 1.
    """
    shape, edges = (mean / sd) ** 2, np.arange(size)
    scaled = edges * shape / mean
    integral = edges * special.gammainc(shape, scaled) - mean * special.gammainc(shape + 1, scaled)
    return np.asarray(np.maximum(np.diff(np.r_[0, np.diff(integral), 1]), 0))
