"""Counting laws that mix others: over a chance that varies, and with extra zeros."""

import copy

import numpy as np
import sympy

from epifit.errors import ModelError
from epifit.language.expression import Value, as_sympy
from epifit.language.functions import AtMost, Equal, Less, LogAddExp, LogGamma, Minimum, Where
from epifit.language.observations import LARGE_SIZE, Arguments, Binomial, Cumulative, Law, log1p


def _log_rising(start: sympy.Expr, factors: sympy.Expr) -> sympy.Expr:
    """log Γ(start + factors) - log Γ(start). For a large start, Stirling's formula cancels them beforehand."""
    end = start + factors
    large = (end - 0.5) * log1p(factors / start) + factors * (sympy.log(start) - 1 - 1 / (12 * start * end))
    return Where(Equal(factors, 0), 0, Where(Less(start, LARGE_SIZE), LogGamma(end) - LogGamma(start), large))


class BetaBinomial(Binomial):
    """Binomial, with a chance drawn for each row from Beta(probability * size, (1 - probability) * size).

    The variance is the binomial's times (size + trials) / (size + 1).
    """

    demands = "at least 0 trials, a probability between 0 and 1 and a size above 0"

    def __init__(self, trials: Value, probability: Value, size: Value) -> None:
        Law.__init__(self, trials=trials, probability=probability, size=size)

    def log_sequence(self, observed: sympy.Expr) -> sympy.Expr:
        trials, size, chance = self.arguments["trials"], self.arguments["size"], self.arguments["probability"]
        chance = Minimum(chance, 1)
        both = _log_rising(chance * size, observed) + _log_rising((1 - chance) * size, trials - observed)
        return both - _log_rising(size, trials)

    def valid(self) -> sympy.Expr:
        return super().valid() * Less(0, self.arguments["size"])

    def sample(self, arguments: Arguments, rng: np.random.Generator) -> np.ndarray:
        mean, size = np.where(arguments["trials"] > 0, np.minimum(arguments["probability"], 1), 0), arguments["size"]
        varies = (mean * size > 0) & (mean < 1)
        chance = rng.beta(np.where(varies, mean * size, 1), np.where(varies, (1 - mean) * size, 1))
        return super().sample(arguments | {"probability": np.where(varies, chance, mean)}, rng)


class ZeroInflated(Law):
    """0 with the chance `zero`, and otherwise a draw from a counting law, which may be 0 as well."""

    def __init__(self, law: Law, zero: Value) -> None:
        if not isinstance(law, Law) or not law.counts or isinstance(law, Cumulative) or law.companions(sympy.S.Zero):
            raise ModelError(f"ZeroInflated needs a law of one count, such as epifit.Poisson(mean), not {law!r}.")
        if "zero" in law.arguments:
            raise ModelError(f"ZeroInflated cannot be put around a law with an argument named zero: {law!r}.")
        self.arguments = {**law.arguments, "zero": as_sympy(zero, "The zero of ZeroInflated")}
        # The formulas are kept in `arguments` alone, where panels and profiles rewrite them.
        self._form = copy.copy(law)
        self._form.arguments = {}
        self.measure = law.measure

    @property
    def base(self) -> Law:
        law = copy.copy(self._form)
        law.arguments = {name: formula for name, formula in self.arguments.items() if name != "zero"}
        return law

    @property
    def title(self) -> str:
        return f"ZeroInflated {self._form.title}"

    @property
    def demands(self) -> str:  # type: ignore[override]
        return f"{self._form.demands}, and a zero between 0 and 1"

    def inflated(self, log_mass: sympy.Expr, least: sympy.Expr) -> sympy.Expr:
        """The log-probability of a value, or of a range from `least`, to which the base gives `log_mass`."""
        zero = self.arguments["zero"]
        drawn = log_mass + _log_chance(1 - zero)
        return Where(Less(0, least), drawn, LogAddExp(drawn, _log_chance(zero)))

    def log_density(self, observed: sympy.Expr) -> sympy.Expr:
        return self.inflated(self.base.log_density(observed), observed)

    def log_range(self, low: sympy.Expr, high: sympy.Expr) -> sympy.Expr | None:
        mass = self.base.log_range(low, high)
        return None if mass is None else self.inflated(mass, low)

    def range_problem(self) -> str | None:
        return self.base.range_problem()

    def valid(self) -> sympy.Expr:
        return self.base.valid() * AtMost(0, self.arguments["zero"]) * AtMost(self.arguments["zero"], 1)

    def mean(self) -> sympy.Expr:
        return (1 - self.arguments["zero"]) * self.base.mean()

    def informative(self) -> sympy.Expr:
        return self.base.informative()

    def sample(self, arguments: Arguments, rng: np.random.Generator) -> np.ndarray:
        drawn = self.base.sample({name: values for name, values in arguments.items() if name != "zero"}, rng)
        return np.asarray(drawn * (rng.random(np.shape(drawn)) >= arguments["zero"]))


def _log_chance(chance: sympy.Expr) -> sympy.Expr:
    return Where(Less(0, chance), sympy.log(chance), -sympy.oo)
