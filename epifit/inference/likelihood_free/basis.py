"""Turns any features into columns that a regression can use: tame, finite, not too many, and with room to bend.

| Columns | Serve |
|---|---|
| Each feature, with its far tails drawn in, and whether it is missing | Straight relations |
| Its normal score, and that squared | Skewed and heavy-tailed features; parameters of spread |
| Products of the scores' leading principal components | Features that matter together |
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import special

from epifit.inference.likelihood_free.ridge import Axes, Line

_STRAIGHT_WITHIN = 4
_KNOTS = np.linspace(-3, 3, 25)
_MOST_SINGLE, _COMBINED, _MULTIPLIED = 250, 50, 20


@dataclass(frozen=True, eq=False)
class Taming:
    """Puts features on one scale. Beyond a few spreads they grow as a logarithm, and a missing one is at the centre."""

    centre: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, features: np.ndarray) -> Taming:
        finite = np.where(np.isfinite(features), features, np.nan).astype(float)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # a feature that is always missing
            low, centre, high = np.nanquantile(finite, [0.1, 0.5, 0.9], axis=0)
            # Where most values are equal, the others' typical distance from them.
            rare = np.nanmedian(np.where(finite == centre, np.nan, np.abs(finite - centre)), axis=0)
        spread = np.where(high > low, (high - low) / 2.56, rare)
        return cls(np.nan_to_num(centre), np.where(spread > 0, spread, np.inf))

    def __call__(self, features: np.ndarray) -> np.ndarray:
        scaled = (np.where(np.isfinite(features), features, self.centre) - self.centre) / self.spread
        within = np.clip(scaled, -_STRAIGHT_WITHIN, _STRAIGHT_WITHIN)
        return np.asarray(within + np.sign(scaled) * np.log1p(np.abs(scaled - within)))


@dataclass(frozen=True, eq=False)
class Basis:
    taming: Taming
    gappy: np.ndarray
    """The features that were ever missing."""
    single: np.ndarray
    combined: np.ndarray
    """Of very many features, those that are kept as they are, and combinations that stand for all."""
    knots: list[tuple[np.ndarray, np.ndarray]]
    leading: Line

    @classmethod
    def of(cls, features: np.ndarray, targets: np.ndarray) -> Basis:
        taming, gappy = Taming.of(features), np.flatnonzero(~np.isfinite(features).all(axis=0))
        tamed = np.c_[taming(features), ~np.isfinite(features[:, gappy])]
        single, combined = _reduction(tamed, targets)
        straight = np.c_[tamed[:, single], tamed @ combined]
        knots = [_knots(column) for column in np.quantile(straight, special.ndtr(_KNOTS), axis=0).T]
        axes = Axes.of(_scores(straight, knots), np.full(len(features), 1 / len(features)))
        whitening = np.eye(len(axes.variances))[:, :_MULTIPLIED] / np.sqrt(axes.variances[:_MULTIPLIED])
        return cls(taming, gappy, single, combined, knots, axes.line(whitening, np.zeros(whitening.shape[1])))

    @property
    def widths(self) -> list[int]:
        """How many columns there are up to the end of each kind."""
        straight, leading = len(self.knots), len(self.leading.intercepts)
        return [straight, 3 * straight, 3 * straight + leading * (leading + 1) // 2]

    def plain(self, features: np.ndarray) -> np.ndarray:
        """The first columns: the features and their scores, without squares and products."""
        tamed = np.c_[self.taming(features), ~np.isfinite(features[:, self.gappy])]
        straight = np.c_[tamed[:, self.single], tamed @ self.combined]
        return np.hstack([straight, _scores(straight, self.knots)])

    def __call__(self, features: np.ndarray) -> np.ndarray:
        straight, scores = np.hsplit(self.plain(features), 2)
        leading = self.leading(scores)
        first, second = np.triu_indices(leading.shape[1])
        return np.hstack([straight, scores, scores**2, leading[:, first] * leading[:, second]])


def _knots(quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tied quantiles share their mean score."""
    values, group = np.unique(quantiles, return_inverse=True)
    return values, np.bincount(group, _KNOTS) / np.bincount(group)


def _scores(straight: np.ndarray, knots: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    return np.column_stack([np.interp(column, *own) for column, own in zip(straight.T, knots, strict=True)])


def _reduction(tamed: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few strong features are kept by their correlations, and many weak ones by their principal components."""
    count = tamed.shape[1]
    if count <= _MOST_SINGLE + _COMBINED:
        return np.arange(count), np.empty((count, 0))
    aims = _unit_columns(targets)
    strength = np.maximum(*(np.abs(_unit_columns(each).T @ aims).max(axis=1) for each in (tamed, np.abs(tamed))))
    centred = tamed - tamed.mean(axis=0)
    directions = centred[:_COMBINED].T
    for _ in range(4):  # power iterations, from rows that are random already
        directions = np.linalg.qr(centred.T @ (centred @ directions))[0]
    return np.sort(np.argsort(-strength, kind="stable")[:_MOST_SINGLE]), directions


def _unit_columns(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=0)
    return np.asarray(centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300))
