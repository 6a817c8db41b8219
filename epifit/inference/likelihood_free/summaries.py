"""Summaries learned from simulations (Fearnhead and Prangle 2012).

The best summary for estimating a parameter is its posterior mean, which a regression of the
parameter on the features estimates. A network then learns what it can of the residuals. Each
summary is in units of its own error, so that a parameter counts in a distance as much as the data
say about it. The errors come from simulations that neither has seen.
"""

from dataclasses import dataclass

import numpy as np

from epifit.inference.likelihood_free.basis import Basis
from epifit.inference.likelihood_free.network import Network, train
from epifit.inference.likelihood_free.ridge import Line, ridge

# A prediction must beat the mean by this many standard errors.
_CONVINCING = 3
# A second summary costs a dimension, so it must explain this much of the size of the first one's errors.
_WORTH_A_SECOND, _DETERMINED = 0.25, 0.9
_LEAST_ERROR = 1e-4


@dataclass(frozen=True, eq=False)
class Predictor:
    """The targets' means, then the sizes of their errors. `network` adds what `line` leaves of the means."""

    basis: Basis
    line: Line
    network: Network
    units: np.ndarray

    def __call__(self, features: np.ndarray) -> np.ndarray:
        columns = self.basis(features)
        found = self.line(columns)
        found[:, : len(self.units)] += self.units * self.network(columns[:, : len(self.network.whitening.slopes)])
        return found


@dataclass(frozen=True, eq=False)
class Summaries:
    """`explained` is each target's share of variance that is predicted; `used` says whether it has a summary."""

    predictor: Predictor
    kept: np.ndarray
    errors: np.ndarray
    explained: np.ndarray
    used: np.ndarray

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return np.asarray(self.predictor(features)[:, self.kept] / self.errors)


def learn_summaries(
    features: np.ndarray, targets: np.ndarray, held_out: np.ndarray, rng: np.random.Generator
) -> Summaries:
    """The rows marked in `held_out` only judge.

    Data that fix a parameter up to its sign leave its mean at 0. They predict how far it is from that, which then
    becomes a summary too.
    """
    predictor, count = _fit(features[~held_out], targets[~held_out], rng), targets.shape[1]
    predicted = predictor(features[held_out])
    truth = np.c_[targets[held_out], np.abs(targets[held_out] - predicted[:, :count])]
    missed, varied = (truth - predicted) ** 2, (truth - truth.mean(axis=0)) ** 2
    gain = varied - missed
    explained = gain.mean(axis=0) / np.maximum(varied.mean(axis=0), 1e-300)
    kept = gain.mean(axis=0) > _CONVINCING * gain.std(axis=0) / np.sqrt(len(gain))
    # What is left of a target that is all but determined is the regression's own error.
    kept[count:] &= (explained[count:] > _WORTH_A_SECOND) & (explained[:count] < _DETERMINED)
    errors = np.sqrt(np.maximum(missed.mean(axis=0), _LEAST_ERROR**2 * varied.mean(axis=0)))
    return Summaries(predictor, kept, errors[kept], np.maximum(explained[:count], 0), kept[:count] | kept[count:])


def _fit(features: np.ndarray, targets: np.ndarray, rng: np.random.Generator) -> Predictor:
    basis = Basis.of(features, targets)
    columns, plain = basis(features), basis.plain(features)
    means, residuals = _best_line(columns, targets, basis.widths)
    units = np.maximum(residuals.std(axis=0), 1e-300)
    network = train(plain, residuals / units, _squared_error, rng)
    sizes, _ = _best_line(columns, np.abs(residuals - units * network(plain)), basis.widths)
    line = Line(np.c_[means.slopes, sizes.slopes], np.r_[means.intercepts, sizes.intercepts])
    return Predictor(basis, line, network, units)


def _squared_error(outputs: np.ndarray, targets: np.ndarray) -> tuple[float, np.ndarray]:
    return float(np.sum((outputs - targets) ** 2) / (2 * len(targets))), outputs - targets


def _best_line(columns: np.ndarray, targets: np.ndarray, widths: list[int]) -> tuple[Line, np.ndarray]:
    """Each target takes as many kinds of column as predict it best. Also returns the residuals."""
    fits = [ridge(columns[:, :width], targets) for width in widths]
    slopes, intercepts = np.zeros((columns.shape[1], targets.shape[1])), np.zeros(targets.shape[1])
    residuals = np.empty_like(targets)
    for target, best in enumerate(np.argmin([fit.errors for fit in fits], axis=0)):
        fit = fits[best]
        slopes[: widths[best], target], intercepts[target] = fit.line.slopes[:, target], fit.line.intercepts[target]
        residuals[:, target] = fit.residuals[:, target]
    return Line(slopes, intercepts), residuals
