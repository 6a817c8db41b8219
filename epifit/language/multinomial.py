"""A known number of trials shared among several columns.

Each column alone is binomial, and that is its law wherever one column is looked at: in fitted values and one-step
predictions. The likelihood and simulation take the columns together.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import sympy

from epifit.errors import ModelError
from epifit.language.expression import Expression, Value, as_sympy
from epifit.language.functions import AtMost, Equal, Grouped, Less, LogGamma, Round, Where, XLogY
from epifit.language.observations import Binomial, Law
from epifit.language.stratified import Stratified


class Multinomial:
    """Each of `trials` falls in a column with a chance in proportion to its weight.

    `other` is the weight of whatever has no column. Where every weight is 0, every column is 0.
    """

    def __init__(self, trials: Value, weights: Iterable[Value] | Stratified, other: Value = 0) -> None:
        self.labels = weights.labels if isinstance(weights, Stratified) else None
        if isinstance(weights, Stratified):
            weights = [weights[label] for label in weights.labels]
        if isinstance(weights, str) or not isinstance(weights, Iterable):
            raise ModelError(f"Multinomial needs a list of weights, one for each column, not {weights!r}.")
        self.trials = as_sympy(trials, "The trials of Multinomial")
        self.weights = [as_sympy(weight, "A weight of Multinomial") for weight in weights]
        self.other = as_sympy(other, "The other of Multinomial")

    def shares(self, columns: str | Sequence[str]) -> dict[str, "Share"]:
        """The law of each column. Weights by stratum may be given one name, for the columns `name[label]`."""
        if isinstance(columns, str):
            columns = [f"{columns}[{label}]" for label in self.labels] if self.labels else [columns]
        names = tuple(columns)
        if len(set(names)) != len(names) or len(names) != len(self.weights) or not names:
            raise ModelError(f"A Multinomial of {len(self.weights)} weights needs as many columns, not {list(names)}.")
        total = Grouped(sympy.Add(*self.weights, self.other))
        # Negative weights must not cancel into chances that look right.
        divisor = Where(Less(0, total), total, 1)
        other = Where(Equal(total, 0), 1, self.other / divisor)
        return {
            name: Share(self.trials, weight / divisor, other, name == names[-1])
            for name, weight in zip(names, self.weights, strict=True)
        }


class Share(Binomial):
    """One column of a multinomial. Its columns are declared in a row, up to the one that `is_last`."""

    demands = "at least 0 trials, and weights of at least 0"
    title = "Multinomial"

    def __init__(self, trials: sympy.Expr, chance: sympy.Expr, other: sympy.Expr, is_last: bool) -> None:
        super().__init__(Expression(trials), Expression(chance))
        self.arguments["other"] = other
        self.is_last = is_last

    def log_term(self, observed: sympy.Expr) -> sympy.Expr:
        """This column's own part of the joint log-probability."""
        return XLogY(observed, self.arguments["probability"]) - LogGamma(observed + 1)

    def log_rest(self, placed: sympy.Expr, pooled: sympy.Expr) -> sympy.Expr:
        """The remaining part, given the sum of the columns that have values, and the chance of those that lack one."""
        trials = Round(self.arguments["trials"])
        left = Grouped(trials - placed)
        rest = LogGamma(trials + 1) - LogGamma(left + 1) + XLogY(left, pooled + self.arguments["other"])
        return Where(AtMost(0, left), rest, -sympy.oo)

    def valid(self) -> sympy.Expr:
        return super().valid() * Where(Less(0, self.arguments["trials"]), AtMost(0, self.arguments["other"]), 1)

    def range_problem(self) -> str | None:
        return "a Multinomial law takes no ranges. Leave the cell blank, and it is counted with whatever has no column"


def multinomials(laws: Iterable[Law]) -> list[dict[int, Share]]:
    """The columns of each multinomial among a model's laws, by their places."""
    groups: list[dict[int, Share]] = [{}]
    for index, law in enumerate(laws):
        if isinstance(law, Share):
            groups[-1][index] = law
            if law.is_last:
                groups.append({})
    return groups[:-1]


def sample_shares(
    trials: np.ndarray, chances: Sequence[np.ndarray], other: np.ndarray, rng: np.random.Generator
) -> list[np.ndarray]:
    """Each column is binomial, given those before it."""
    left, drawn = np.rint(trials).astype(np.int64), []
    from_here = np.cumsum([other, *chances[::-1]], axis=0)[:0:-1]
    for chance, rest in zip(chances, from_here, strict=True):
        is_open = (left > 0) & (rest > 0)
        drawn.append(rng.binomial(left, np.divide(chance, rest, out=np.zeros(left.shape), where=is_open)))
        left = left - drawn[-1]
    return drawn
