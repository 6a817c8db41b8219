"""The laws that link a model's states to a column of data."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import sympy

from epifit.model.expression import Value, as_sympy
from epifit.model.functions import AtMost, Less, LogGamma, Minimum, Where, XLogY

Arguments = dict[str, Any]

# A probability summed in single precision may pass 1 by rounding alone.
_ROUNDED_ONE = sympy.Float(1.0001)


class Law(ABC):
    """A distribution whose arguments are formulas."""

    counts: ClassVar[bool] = True
    measure: ClassVar[str] = "counts"
    """Likelihoods can be compared only between laws of the same measure."""
    demands: ClassVar[str]

    def __init__(self, **arguments: Value) -> None:
        self.arguments = {
            name: as_sympy(value, f"The {name} of {type(self).__name__}") for name, value in arguments.items()
        }

    @abstractmethod
    def log_density(self, observed: sympy.Expr) -> sympy.Expr: ...

    @abstractmethod
    def valid(self) -> sympy.Expr:
        """1 where the arguments meet `demands`."""

    @abstractmethod
    def sample(self, arguments: Arguments, rng: np.random.Generator) -> np.ndarray: ...

    def mean(self) -> sympy.Expr:
        return self.arguments["mean"]

    def informative(self) -> sympy.Expr:
        """A formula in covariates that is 0 for rows which say nothing, so that the filter need not resample."""
        return sympy.S.One

    def companions(self, observed: sympy.Expr) -> dict[str, sympy.Expr]:
        """Other columns that a simulated observation determines."""
        return {}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={sympy.sstr(value, full_prec=False)}" for name, value in self.arguments.items())
        return f"{type(self).__name__}({arguments})"


class Poisson(Law):
    demands = "a mean of at least 0"

    def __init__(self, mean: Value) -> None:
        super().__init__(mean=mean)

    def log_density(self, observed: sympy.Expr) -> sympy.Expr:
        return XLogY(observed, self.mean()) - self.mean() - LogGamma(observed + 1)

    def valid(self) -> sympy.Expr:
        return AtMost(0, self.mean())

    def sample(self, arguments: Arguments, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(rng.poisson(arguments["mean"]))


class NegativeBinomial(Law):
    """The variance is mean + mean² / size."""

    demands = "a mean of at least 0 and a size above 0"

    def __init__(self, mean: Value, size: Value) -> None:
        super().__init__(mean=mean, size=size)

    def log_density(self, observed: sympy.Expr) -> sympy.Expr:
        mean, size = self.mean(), self.arguments["size"]
        ways = LogGamma(observed + size) - LogGamma(size) - LogGamma(observed + 1)
        return ways + XLogY(size, size / (size + mean)) + XLogY(observed, mean / (size + mean))

    def valid(self) -> sympy.Expr:
        return AtMost(0, self.mean()) * Less(0, self.arguments["size"])

    def sample(self, arguments: Arguments, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(rng.poisson(rng.gamma(arguments["size"], arguments["mean"] / arguments["size"])))


class Binomial(Law):
    demands = "at least 0 trials and a probability between 0 and 1"

    def __init__(self, trials: Value, probability: Value) -> None:
        super().__init__(trials=trials, probability=probability)

    def log_sequence(self, observed: sympy.Expr) -> sympy.Expr:
        """The log-probability of one order of the successes and failures."""
        chance = Minimum(self.arguments["probability"], 1)
        return XLogY(observed, chance) + XLogY(self.arguments["trials"] - observed, 1 - chance)

    def log_density(self, observed: sympy.Expr) -> sympy.Expr:
        trials = self.arguments["trials"]
        ways = LogGamma(trials + 1) - LogGamma(observed + 1) - LogGamma(trials - observed + 1)
        return Where(AtMost(observed, trials), ways + self.log_sequence(observed), -sympy.oo)

    def valid(self) -> sympy.Expr:
        trials, chance = self.arguments["trials"], self.arguments["probability"]
        return Where(Less(0, trials), AtMost(0, chance) * AtMost(chance, _ROUNDED_ONE), AtMost(0, trials))

    def mean(self) -> sympy.Expr:
        trials = self.arguments["trials"]
        return Where(Less(0, trials), trials * self.arguments["probability"], 0)

    def sample(self, arguments: Arguments, rng: np.random.Generator) -> np.ndarray:
        trials = np.rint(arguments["trials"]).astype(np.int64)
        return np.asarray(rng.binomial(trials, np.where(trials > 0, np.minimum(arguments["probability"], 1), 0)))


class Screening(Binomial):
    """Positives among a known number of tests, without the binomial coefficient (Shirreff et al. 2022).

    `negatives` names a column that simulation fills with the remaining tests.
    """

    measure = "ordered results"

    def __init__(self, tests: Value, probability: Value, negatives: str | None = None) -> None:
        super().__init__(trials=tests, probability=probability)
        self.negatives = negatives

    def log_density(self, observed: sympy.Expr) -> sympy.Expr:
        return Where(AtMost(observed, self.arguments["trials"]), self.log_sequence(observed), -sympy.oo)

    def informative(self) -> sympy.Expr:
        return Less(0, self.arguments["trials"])

    def companions(self, observed: sympy.Expr) -> dict[str, sympy.Expr]:
        return {self.negatives: self.arguments["trials"] - observed} if self.negatives else {}


class Normal(Law):
    counts = False
    measure = "density"
    demands = "a finite mean and an sd above 0"

    def __init__(self, mean: Value, sd: Value) -> None:
        super().__init__(mean=mean, sd=sd)

    def log_density(self, observed: sympy.Expr) -> sympy.Expr:
        sd = self.arguments["sd"]
        return -(((observed - self.mean()) / sd) ** 2) / 2 - sympy.log(sd) - float(np.log(2 * np.pi) / 2)

    def valid(self) -> sympy.Expr:
        return Less(0, self.arguments["sd"]) * Less(self.mean() ** 2, sympy.oo)

    def sample(self, arguments: Arguments, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(rng.normal(arguments["mean"], arguments["sd"]))
