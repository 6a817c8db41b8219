"""One value for each stratum, such as a ward or an age group, with arithmetic stratum by stratum."""

import functools
import numbers
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from epifit.errors import ModelError, suggest
from epifit.language.sizes import check_strata


def strata_of(*values: Any) -> list[tuple[str | None, list[Any]]]:
    """For each label, the values in that stratum. If none is stratified, they come once, with the label None."""
    stratified = [value for value in values if isinstance(value, Stratified)]
    if not stratified:
        return [(None, list(values))]
    labels = stratified[0].labels
    for other in stratified:
        if set(other.labels) != set(labels):
            raise ModelError(
                f"Values for the strata {labels[:8]} cannot be combined with those for {other.labels[:8]}."
            )
    return [(label, [v[label] if isinstance(v, Stratified) else v for v in values]) for label in labels]


def elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def apply(*values: Any) -> Any:
        results = {label: function(*own) for label, own in strata_of(*values)}
        return results[None] if None in results else Stratified(results)

    return apply


def _both_ways(function: Callable[[Any, Any], Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return elementwise(lambda a, b: function(a, b)), elementwise(lambda a, b: function(b, a))


class Stratified:
    """Index it by label. For an array, `matrix @ values` is `values.mixed(matrix)`."""

    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def __init__(self, values: Mapping[Any, Any]) -> None:
        self._values = dict(values)
        self.labels: list[str] = list(self._values)

    __add__, __radd__ = _both_ways(operator.add)
    __sub__, __rsub__ = _both_ways(operator.sub)
    __mul__, __rmul__ = _both_ways(operator.mul)
    __truediv__, __rtruediv__ = _both_ways(operator.truediv)
    __pow__, __rpow__ = _both_ways(operator.pow)
    __lt__, __gt__ = _both_ways(operator.lt)
    __le__, __ge__ = _both_ways(operator.le)
    __and__, __rand__ = _both_ways(operator.and_)
    __or__, __ror__ = _both_ways(operator.or_)
    __eq__, __ne__ = _both_ways(operator.eq)[0], _both_ways(operator.ne)[0]
    __neg__ = elementwise(lambda value: -value)

    def __getitem__(self, label: str) -> Any:
        if label not in self._values:
            raise ModelError(f"There is no stratum {label!r}. {suggest(str(label), self.labels)}")
        return self._values[label]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._values.values())

    def __bool__(self) -> bool:
        raise ModelError("Stratified values are neither true nor false. Use epifit.where(condition, a, b).")

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise ModelError("Stratified values are no array. To mix them by a DataFrame, write values.mixed(matrix).")

    def mixed(self, matrix: Any) -> "Stratified":
        """In each stratum, the sum of all the values weighted by its row. A DataFrame is matched by its labels."""
        if hasattr(matrix, "loc"):
            for side in (matrix.index, matrix.columns):
                if odd := set(side) ^ set(self.labels):
                    raise ModelError(f"The mixing matrix and the strata differ in {sorted(map(str, odd))[:8]}.")
            matrix = matrix.loc[self.labels, self.labels]
        weights, size = np.asarray(matrix, object), len(self.labels)
        if weights.shape != (size, size):
            raise ModelError(f"The mixing matrix must be {size} by {size}, but has the shape {weights.shape}.")
        return Stratified(
            {
                label: sum(
                    w * value for w, value in zip(row, self, strict=True) if not isinstance(w, numbers.Real) or w
                )
                for label, row in zip(self.labels, weights, strict=True)
            }
        )

    __rmatmul__ = mixed

    def map(self, function: Callable[[str, Any], Any]) -> "Stratified":
        return Stratified({label: function(label, value) for label, value in self._values.items()})

    def __repr__(self) -> str:
        return f"Stratified({self._values})"


def by_stratum(labels: Iterable[str], values: Any) -> Stratified:
    """One value for all the strata, or a sequence with one for each."""
    names = [str(label) for label in labels]
    check_strata(len(names))
    if not names or len(set(names)) < len(names):
        raise ModelError(f"Strata need distinct labels, not {names[:8]}.")
    each = list(values) if isinstance(values, Iterable) else [values] * len(names)
    if len(each) != len(names):
        raise ModelError(f"There are {len(names)} strata but {len(each)} values.")
    return Stratified(dict(zip(names, each, strict=True)))
