"""Laws made from a normal variable: by rounding it, and by taking its exponential."""

import numpy as np
import sympy

from epifit.language.expression import Value
from epifit.language.functions import AtMost, Less, Maximum, Where
from epifit.language.observations import Arguments, Law, log_normal_between

# In place of an sd of 0, at which the standardised ends would be 0 / 0.
LEAST_SD = 1e-100


class RoundedNormal(Law):
    """A normal variable rounded to a whole number, and to 0 if it is below 0.5 (He, Ionides and King 2010).

    `floor` is added to the probability of each observation, so that no row is impossible. Simulation ignores it.
    """

    demands = "a finite mean, and an sd and a floor of at least 0"

    def __init__(self, mean: Value, sd: Value, floor: Value = 0) -> None:
        has_floor = not isinstance(floor, int | float) or floor != 0
        super().__init__(mean=mean, sd=sd, **({"floor": floor} if has_floor else {}))

    def log_density(self, observed: sympy.Expr) -> sympy.Expr:
        return self.log_range(observed, observed)

    def log_range(self, low: sympy.Expr, high: sympy.Expr) -> sympy.Expr:
        below, sd = Where(Less(0, low), low - 0.5, -sympy.oo), Maximum(self.arguments["sd"], LEAST_SD)
        mass = log_normal_between(below, high + 0.5, self.mean(), sd)
        floor = self.arguments.get("floor", sympy.S.Zero)
        return Where(Less(0, floor), sympy.log(sympy.exp(mass) + floor), mass)

    def valid(self) -> sympy.Expr:
        floor = self.arguments.get("floor", sympy.S.Zero)
        return AtMost(0, self.arguments["sd"]) * Less(self.mean() ** 2, sympy.oo) * AtMost(0, floor)

    def sample(self, arguments: Arguments, rng: np.random.Generator) -> np.ndarray:
        # With no spread, a mean of 2.5 goes either way, as it does in the density.
        sd = np.maximum(arguments["sd"], 1e-13 * np.abs(arguments["mean"]))
        return np.asarray(np.rint(np.maximum(rng.normal(arguments["mean"], sd), 0)))


class LogNormal(Law):
    """The natural logarithm of the value is normal, with the mean log(median) and the standard deviation `sd`."""

    counts = False
    measure = "density"
    demands = "a finite median of at least 0 and an sd above 0"

    def __init__(self, median: Value, sd: Value) -> None:
        super().__init__(median=median, sd=sd)

    def log_density(self, observed: sympy.Expr) -> sympy.Expr:
        median, sd = self.arguments["median"], self.arguments["sd"]
        distance = (sympy.log(observed) - sympy.log(median)) / sd
        inside = -(distance**2) / 2 - sympy.log(observed * sd) - float(np.log(2 * np.pi) / 2)
        return Where(Less(0, observed) * Less(0, median), inside, -sympy.oo)

    def log_range(self, low: sympy.Expr, high: sympy.Expr) -> sympy.Expr:
        median, sd = self.arguments["median"], self.arguments["sd"]
        mass = log_normal_between(sympy.log(Maximum(low, 0)), sympy.log(Maximum(high, 0)), sympy.log(median), sd)
        return Where(Less(0, median), mass, Where(Less(0, low), -sympy.oo, 0))

    def valid(self) -> sympy.Expr:
        median = self.arguments["median"]
        return AtMost(0, median) * Less(median, sympy.oo) * Less(0, self.arguments["sd"])

    def mean(self) -> sympy.Expr:
        return self.arguments["median"] * sympy.exp(self.arguments["sd"] ** 2 / 2)

    def sample(self, arguments: Arguments, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(arguments["median"] * rng.lognormal(0, arguments["sd"], np.shape(arguments["median"])))

    def row_problem(self, values: np.ndarray) -> tuple[int, str] | None:
        for index in np.flatnonzero(values <= 0)[:1]:
            limit = "Write a value below the limit of detection as a range, such as <0.1"
            return index, f"a LogNormal law gives only values above 0, not {values[index]:g}. {limit}"
        return None
