"""The laws that link a model's states to a column of data."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import sympy

from epifit.errors import ModelError
from epifit.language.expression import Value, as_sympy
from epifit.language.functions import AtMost, Equal, Grouped, Less, LogGamma, LogNormalMass, Minimum, Where, XLogY
from epifit.language.stratified import Stratified, in_each_stratum
from epifit.language.user_function import UserFunction

Arguments = dict[str, Any]

# A probability summed in single precision may pass 1 by rounding alone.
ROUNDED_ONE = sympy.Float(1.0001)
LARGE_SIZE = 10**6


class Law(ABC):
    """A distribution whose arguments are formulas."""

    counts = True
    measure = "counts"
    """Likelihoods can be compared only between laws of the same measure."""
    demands: ClassVar[str]

    def __new__(cls, *arguments: Any, **named: Any) -> Any:
        """Stratified arguments give a law for each stratum."""
        if any(isinstance(each, Stratified) for each in (*arguments, *named.values())):
            return in_each_stratum(cls, *arguments, **named)
        return super().__new__(cls)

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

    @property
    def base(self) -> Law:
        """The law that this one is built around, or else itself."""
        return self

    @property
    def title(self) -> str:
        return type(self).__name__

    def log_range(self, low: sympy.Expr, high: sympy.Expr) -> sympy.Expr | None:
        """log P(low <= Y <= high), where either end may be infinite. None if it takes a sum of the density."""
        return None

    def range_problem(self) -> str | None:
        """Why a cell such as <5 cannot enter this law's likelihood."""
        return None

    def informative(self) -> sympy.Expr:
        """A formula in covariates that is 0 for rows which say nothing, so that the filter need not resample."""
        return sympy.S.One

    def companions(self, observed: sympy.Expr) -> dict[str, sympy.Expr]:
        """Other columns that a simulated observation determines."""
        return {}

    def row_problem(self, values: np.ndarray) -> tuple[int, str] | None:
        """The first value that this law can never produce, given those before it, and why."""
        return None

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={sympy.sstr(value, full_prec=False)}" for name, value in self.arguments.items())
        return f"{self.title}({arguments})"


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


class Cumulative(Poisson):
    """A running total, fitted as Poisson around `count`. Simulation records the count itself, which never falls."""

    def __init__(self, count: Value) -> None:
        super().__init__(mean=count)

    def sample(self, arguments: Arguments, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(np.rint(arguments["mean"]))

    def row_problem(self, values: np.ndarray) -> tuple[int, str] | None:
        highest = np.fmax.accumulate(values)
        for index in np.flatnonzero(values < highest)[:1]:
            return index, f"a cumulative count cannot fall, but goes from {highest[index]:g} to {values[index]:g}"
        return None


def log1p(small: sympy.Expr) -> sympy.Expr:
    rounded = Grouped(1 + small)
    return Where(Equal(rounded, 1), small, sympy.log(rounded) * small / (rounded - 1))


class NegativeBinomial(Law):
    """The variance is mean + mean² / size."""

    demands = "a mean of at least 0 and a size above 0"

    def __init__(self, mean: Value, size: Value) -> None:
        super().__init__(mean=mean, size=size)

    def log_density(self, observed: sympy.Expr) -> sympy.Expr:
        mean, size = self.mean(), self.arguments["size"]
        ways = LogGamma(observed + size) - LogGamma(size) - LogGamma(observed + 1)
        plain = ways + XLogY(size, size / (size + mean)) + XLogY(observed, mean / (size + mean))
        # Those terms grow with the size and cancel. Here Stirling's formula has cancelled them beforehand.
        excess = (size + observed - 0.5) * log1p(observed / size) - observed - (size + observed) * log1p(mean / size)
        return Where(Less(size, LARGE_SIZE), plain, XLogY(observed, mean) - LogGamma(observed + 1) + excess)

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
        return Where(Less(0, trials), AtMost(0, chance) * AtMost(chance, ROUNDED_ONE), AtMost(0, trials))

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

    def range_problem(self) -> str | None:
        return "a Screening law leaves out the number of orders, which differs within a range. Use Binomial"

    def companions(self, observed: sympy.Expr) -> dict[str, sympy.Expr]:
        return {self.negatives: self.arguments["trials"] - observed} if self.negatives else {}


def log_normal_between(low: sympy.Expr, high: sympy.Expr, mean: sympy.Expr, sd: sympy.Expr) -> sympy.Expr:
    return LogNormalMass(Grouped(low - mean) / sd, Grouped(high - mean) / sd)


class Normal(Law):
    counts = False
    measure = "density"
    demands = "a finite mean and an sd above 0"

    def __init__(self, mean: Value, sd: Value) -> None:
        super().__init__(mean=mean, sd=sd)

    def log_density(self, observed: sympy.Expr) -> sympy.Expr:
        sd = self.arguments["sd"]
        return -(((observed - self.mean()) / sd) ** 2) / 2 - sympy.log(sd) - float(np.log(2 * np.pi) / 2)

    def log_range(self, low: sympy.Expr, high: sympy.Expr) -> sympy.Expr:
        return log_normal_between(low, high, self.mean(), self.arguments["sd"])

    def valid(self) -> sympy.Expr:
        return Less(0, self.arguments["sd"]) * Less(self.mean() ** 2, sympy.oo)

    def sample(self, arguments: Arguments, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(rng.normal(arguments["mean"], arguments["sd"]))


class Custom(Law):
    """A density that the language cannot say, as a function that numba can compile.

    `log_density(y, *arguments)` gets numbers. The optional `sample(rng, *arguments)` gets arrays, and
    is needed only to simulate the observation. The first argument is shown as the expected value.
    An argument goes to the function's own of that name, and the others fill what is left, in order.
    """

    demands = "a log-density that is a number or minus infinity"

    def __init__(
        self,
        log_density: Callable[..., float],
        *,
        sample: Callable[..., np.ndarray] | None = None,
        counts: bool = True,
        **arguments: Value,
    ) -> None:
        if not arguments:
            raise ModelError("A Custom law needs at least one argument, such as mean=rho * I.")
        super().__init__(**arguments)
        self.function = UserFunction(log_density, 1 + len(arguments))
        self.sampler = sample and UserFunction(sample, 1 + len(arguments))
        self.counts, self.measure = counts, "counts" if counts else "density"

    def log_density(self, observed: sympy.Expr) -> sympy.Expr:
        raise ModelError("A Custom law has no formula.")

    def range_problem(self) -> str | None:
        return None if self.counts else "a Custom law with counts=False has a density, but no distribution function"

    def valid(self) -> sympy.Expr:
        return sympy.S.One

    def mean(self) -> sympy.Expr:
        return next(iter(self.arguments.values()))

    def sample(self, arguments: Arguments, rng: np.random.Generator) -> np.ndarray:
        if self.sampler is None:
            return np.full(len(next(iter(arguments.values()))), np.nan)
        return np.asarray(self.sampler.call(rng, self.function.in_order(arguments)))
