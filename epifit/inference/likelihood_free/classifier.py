"""Summaries for a choice of model: the models' probabilities, as a network predicts them from the features.

The true probabilities are sufficient for the choice, which summaries that serve each model's parameters need not
be (Prangle et al. 2014). Where one model is a special case of another, they change too sharply for a regression.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from epifit.inference.likelihood_free.basis import Basis
from epifit.inference.likelihood_free.network import Network, train


@dataclass(frozen=True, eq=False)
class Classifier:
    basis: Basis
    network: Network

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """Square roots, on which a share's error is the same whether it is small or large."""
        return np.asarray(np.sqrt(special.softmax(self.network(self.basis.plain(features)), axis=1)))


def learn_classifier(features: np.ndarray, models: np.ndarray, count: int, rng: np.random.Generator) -> Classifier:
    """`models` numbers each row's model."""
    truth = np.eye(count)[models]
    basis = Basis.of(features, truth)
    return Classifier(basis, train(basis.plain(features), truth, _cross_entropy, rng))


def _cross_entropy(logits: np.ndarray, truth: np.ndarray) -> tuple[float, np.ndarray]:
    logs = special.log_softmax(logits, axis=1)
    return float(-np.sum(truth * logs) / len(truth)), np.exp(logs) - truth
