"""A small neural network, for what a regression on fixed columns cannot bend to (Jiang et al. 2017).

It has two hidden layers and a straight path beside them. Adam trains it at a falling rate, and the
weights that did best on rows kept from training are the result. It starts from an output of 0,
which it keeps if it learns nothing.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epifit.inference.likelihood_free.ridge import Axes, Line

Loss = Callable[[np.ndarray, np.ndarray], tuple[float, np.ndarray]]
"""From outputs and targets to the mean loss, and each row's slope of its own loss."""

_UNITS, _BATCH, _EPOCHS, _PATIENCE = 64, 128, 30, 10
_RATE, _DECAY = 4e-3, 0.1
_MOST_INPUTS = 100
_WATCHED_EVERY = 6
# Directions with less variance than this are stretched less than the rest, since most are noise.
_FAINT = 0.03


@dataclass(frozen=True, eq=False)
class Network:
    whitening: Line
    weights: list[np.ndarray]

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        return _forward(self.weights, self.whitening(columns))[-1]


def train(columns: np.ndarray, targets: np.ndarray, loss: Loss, rng: np.random.Generator) -> Network:
    axes = Axes.of(columns, np.full(len(columns), 1 / len(columns)))
    stretch = np.eye(len(axes.variances))[:, :_MOST_INPUTS] / np.sqrt(axes.variances[:_MOST_INPUTS] + _FAINT)
    whitening = axes.line(stretch, np.zeros(stretch.shape[1]))
    inputs, targets = whitening(columns).astype(np.float32), targets.astype(np.float32)
    is_watched = np.arange(len(inputs)) % _WATCHED_EVERY == 0
    taught, watched = np.flatnonzero(~is_watched), inputs[is_watched]

    flat, weights = _initial(inputs.shape[1], targets.shape[1], rng)
    mean, square = np.zeros_like(flat), np.zeros_like(flat)
    batches, steps = math.ceil(len(taught) / _BATCH), itertools.count(1)
    best, least, best_epoch = weights, math.inf, 0
    for epoch in range(_EPOCHS + 1):
        if (now := loss(_forward(weights, watched)[-1], targets[is_watched])[0]) < least:
            best, least, best_epoch = [each.astype(float) for each in weights], now, epoch
        if epoch in (_EPOCHS, best_epoch + _PATIENCE):
            break
        for rows, step in zip(np.array_split(rng.permutation(taught), batches), steps, strict=False):
            slopes = _slopes(weights, inputs[rows], targets[rows], loss)
            mean += 0.1 * (slopes - mean)
            square += 0.01 * (slopes**2 - square)
            rate = _RATE * (1 + math.cos(math.pi * step / (_EPOCHS * batches))) / 2
            flat -= rate * (mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.99**step)) + 1e-8) + _DECAY * flat)
    return Network(whitening, best)


def _initial(inputs: int, outputs: int, rng: np.random.Generator) -> tuple[np.ndarray, list[np.ndarray]]:
    """All weights in one array, and views of it: each layer's matrix and offsets, then the straight path."""
    parts = [
        rng.normal(0, max(inputs, 1) ** -0.5, (inputs, _UNITS)),
        rng.normal(0, 0.3, _UNITS),
        rng.normal(0, _UNITS**-0.5, (_UNITS, _UNITS)),
        np.zeros(_UNITS),
        np.zeros((_UNITS, outputs)),
        np.zeros(outputs),
        np.zeros((inputs, outputs)),
    ]
    flat = np.concatenate([part.ravel() for part in parts]).astype(np.float32)
    views = np.split(flat, np.cumsum([part.size for part in parts])[:-1])
    return flat, [view.reshape(part.shape) for view, part in zip(views, parts, strict=True)]


def _forward(weights: list[np.ndarray], inputs: np.ndarray) -> list[np.ndarray]:
    first = np.maximum(inputs @ weights[0] + weights[1], 0)
    second = np.maximum(first @ weights[2] + weights[3], 0)
    return [first, second, second @ weights[4] + weights[5] + inputs @ weights[6]]


def _slopes(weights: list[np.ndarray], inputs: np.ndarray, targets: np.ndarray, loss: Loss) -> np.ndarray:
    first, second, outputs = _forward(weights, inputs)
    at_output = loss(outputs, targets)[1] / len(inputs)
    at_second = (at_output @ weights[4].T) * (second > 0)
    at_first = (at_second @ weights[2].T) * (first > 0)
    layers = (inputs, at_first), (first, at_second), (second, at_output)
    parts = [part for below, above in layers for part in (below.T @ above, above.sum(axis=0))]
    return np.concatenate([part.ravel() for part in (*parts, inputs.T @ at_output)])
