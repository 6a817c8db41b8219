"""A known number of trials shared among several columns.

Each column alone is binomial, and that is its law wherever one column is looked at: in fitted values and one-step
predictions. The likelihood and simulation take the columns together.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from epifit.errors import ModelError
from epifit.language.dimensions import Key, Stratum, places
from epifit.language.expression import Expression, Value, as_sympy
from epifit.language.functions import AtMost, Equal, Grouped, Less, LogGamma, Round, Where, XLogY
from epifit.language.observations import Binomial, Law
from epifit.language.stratified import Stratified, in_each_stratum

Column = tuple[str, "Share", Stratum | None]


class Multinomial:
    """Each of `trials` falls in a column with a chance in proportion to its weight.

    `other` is the weight of whatever has no column. Where every weight is 0, every column is 0. Weights by stratum
    have a column each, and share the trials along the dimensions that those lack.
    """

    def __init__(
        self, trials: Value | Stratified, weights: Iterable[Any] | Stratified, other: Value | Stratified = 0
    ) -> None:
        if isinstance(weights, str | Mapping) or not isinstance(weights, Iterable):
            raise ModelError(f"Multinomial needs a list of weights, one for each column, not {weights!r}.")
        self.trials, self.other = trials, other
        self.weights = weights if isinstance(weights, Stratified) else list(weights)

    def columns(self, names: str | Sequence[str]) -> list[Column]:
        """In the order in which they are to be observed."""
        if isinstance(self.weights, Stratified):
            if not isinstance(names, str):
                raise ModelError(f"A Multinomial with weights by stratum takes one name for its columns, not {names}.")
            return self._along_strata(names, self.weights)
        names = [names] if isinstance(names, str) else list(names)
        if len(names) != len(self.weights) or not names:
            raise ModelError(f"A Multinomial of {len(self.weights)} weights needs as many columns, not {names}.")
        laws = in_each_stratum(_shares, self.trials, self.other, *self.weights)
        if not isinstance(laws, Stratified):
            return [(name, share, None) for name, share in zip(names, laws, strict=True)]
        strata = [laws.declare(name, lambda stratum, _: stratum).cells for name in names]
        return [
            (own[key].name, share, own[key])
            for key, shares in laws.cells.items()
            for own, share in zip(strata, shares, strict=True)
        ]

    def _along_strata(self, name: str, weights: Stratified) -> list[Column]:
        apart = in_each_stratum(lambda *both: both, self.trials, self.other)
        cells = in_each_stratum(lambda *both: both, apart, weights).declare(name, lambda *both: both)
        axes = places(apart.dimensions, cells.dimensions) if isinstance(apart, Stratified) else []
        if len(axes) == len(cells.dimensions):
            raise ModelError(f"The Multinomial of {name!r} needs weights by a dimension that its trials lack.")
        groups: dict[Key, list[tuple[Stratum, Any]]] = {}
        for key, (stratum, (shared, weight)) in cells.cells.items():
            groups.setdefault(tuple(key[axis] for axis in axes), []).append((stratum, (*shared, weight)))
        columns: list[Column] = []
        for group in groups.values():
            trials, other, _ = group[0][1]
            shares = _shares(trials, other, *(weight for _, (_, _, weight) in group))
            columns += [(stratum.name, share, stratum) for (stratum, _), share in zip(group, shares, strict=True)]
        return columns


def _shares(trials: Value, other: Value, *weights: Value) -> list[Share]:
    count, rest = as_sympy(trials, "The trials of Multinomial"), as_sympy(other, "The other of Multinomial")
    parts = [as_sympy(weight, "A weight of Multinomial") for weight in weights]
    total = Grouped(sympy.Add(*parts, rest))
    # Negative weights must not cancel into chances that look right.
    divisor = Where(Less(0, total), total, 1)
    unlisted = Where(Equal(total, 0), 1, rest / divisor)
    return [Share(count, part / divisor, unlisted, k == len(parts), rest == 0) for k, part in enumerate(parts, 1)]


class Share(Binomial):
    """One column of a multinomial. Its columns are declared in a row, up to the one that `is_last`.

    It `is_whole` if every trial falls in some column.
    """

    demands = "at least 0 trials, and weights of at least 0"
    title = "Multinomial"

    def __init__(
        self, trials: sympy.Expr, chance: sympy.Expr, other: sympy.Expr, is_last: bool, is_whole: bool
    ) -> None:
        super().__init__(Expression(trials), Expression(chance))
        self.arguments["other"] = other
        self.is_last, self.is_whole = is_last, is_whole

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
