"""One value for each stratum, such as a ward or an age group, with arithmetic stratum by stratum.

Values on different named dimensions combine into values on both: by age times by place is by age and place.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from epifit.errors import ModelError, suggest
from epifit.language.dimensions import Dimension, Key, Stratum, combined, difference, joined, keys_of, places
from epifit.language.mixing import added, weighted, weights_by_row
from epifit.language.sizes import check_strata


def _aligned(values: Sequence[Any]) -> tuple[tuple[Dimension, ...], dict[Key, list[Any]]]:
    """The dimensions of the values together, and in each stratum of those, the values."""
    if not (own := [value.dimensions for value in values if isinstance(value, Stratified)]):
        return (), {(): list(values)}
    dimensions = combined(own)
    check_strata(math.prod(len(each.labels) for each in dimensions))
    keys = list(keys_of(dimensions, declared=True))

    def spread(value: Any) -> list[Any]:
        if not isinstance(value, Stratified):
            return [value] * len(keys)
        where = places(value.dimensions, dimensions)
        return [value.cells[tuple(key[place] for place in where)] for key in keys]

    return dimensions, dict(zip(keys, map(list, zip(*map(spread, values), strict=True)), strict=True))


def strata_of(*values: Any) -> list[tuple[str | None, list[Any]]]:
    """For each label, the values in that stratum. If none is stratified, they come once, with the label None."""
    return [(joined(key) if key else None, own) for key, own in _aligned(values)[1].items()]


def in_each_stratum(function: Callable[..., Any], /, *values: Any, **named: Any) -> Any:
    """The function's result in each stratum of its arguments, or its one result if none is stratified."""
    dimensions, cells = _aligned([*values, *named.values()])
    count = len(values)
    results = {key: function(*own[:count], **dict(zip(named, own[count:], strict=True))) for key, own in cells.items()}
    return Stratified(results, dimensions) if dimensions else results[()]


def elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def apply(*values: Any, **named: Any) -> Any:
        return in_each_stratum(function, *values, **named)

    return apply


def _both_ways(function: Callable[[Any, Any], Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return elementwise(lambda a, b: function(a, b)), elementwise(lambda a, b: function(b, a))


class Stratified:
    """Index it by label. For an array, `matrix @ values` is `values.mixed(matrix)`."""

    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def __init__(self, values: Mapping[Any, Any], dimensions: Sequence[Dimension] = ()) -> None:
        """With `dimensions`, a key of `values` holds a label for each. Without, it is the label."""
        self.dimensions = tuple(dimensions) or (Dimension(None, tuple(values)),)
        self.cells = {key: values[key if dimensions else key[0]] for key in keys_of(self.dimensions)}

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
    __hash__ = object.__hash__  # so that a compartment can be a key
    __neg__ = elementwise(lambda value: -value)
    __abs__ = elementwise(lambda value: abs(value))
    __round__ = elementwise(lambda value: round(value))

    @property
    def labels(self) -> list[str]:
        """As in the names of states. With several dimensions, commas join a stratum's labels."""
        return [joined(key) for key in self.cells]

    @property
    def declared_keys(self) -> Iterable[Key]:
        return keys_of(self.dimensions, declared=True)

    def __getitem__(self, labels: str | Key) -> Any:
        """A label for each dimension, in any order, gives one value. Fewer give the values along the others."""
        key = tuple(map(str, labels)) if isinstance(labels, tuple) else (str(labels),)
        if len(self.dimensions) == 1 and key in self.cells:
            return self.cells[key]
        chosen: dict[int, str] = {}
        for label in key:
            found = [index for index, each in enumerate(self.dimensions) if label in each.members]
            if not found:
                if len(key) == 1 and (whole := tuple(label.split(","))) in self.cells:
                    return self.cells[whole]
                known = [known for each in self.dimensions for known in each.labels]
                raise ModelError(f"There is no stratum {label!r}. {suggest(label, known)}")
            if len(found) > 1 or found[0] in chosen:
                raise ModelError(f"The labels {list(key)} do not say which dimension is meant. Use .at(name=label).")
            chosen[found[0]] = label
        return self._part(chosen)

    def at(self, **labels: Any) -> Any:
        """By the dimension's name: a label takes that stratum, and a list of labels keeps those."""
        return self._part({self.axis(name): chosen for name, chosen in labels.items()})

    def _part(self, chosen: Mapping[int, Any]) -> Any:
        dimensions, kept = list(self.dimensions), list(range(len(self.dimensions)))
        for axis, given in chosen.items():
            is_one = isinstance(given, str) or not isinstance(given, Iterable)
            labels = distinct_labels([given] if is_one else given)
            for label in (label for label in labels if label not in dimensions[axis].members):
                raise ModelError(f"There is no stratum {label!r}. {suggest(label, dimensions[axis].labels)}")
            dimensions[axis] = Dimension(dimensions[axis].name, labels)
            if is_one:
                kept.remove(axis)
        cells = {tuple(key[axis] for axis in kept): self.cells[key] for key in keys_of(dimensions)}
        return Stratified(cells, [dimensions[axis] for axis in kept]) if kept else cells[()]

    def axis(self, name: str | None) -> int:
        """The position of a dimension. The only one need not be named."""
        names = [each.name for each in self.dimensions]
        if name is None and len(names) > 1:
            raise ModelError(f"These values are by {' and '.join(map(str, names))}: say which with along=.")
        if name is not None and name not in names:
            known = suggest(str(name), map(str, names)) if names[0] else "Name theirs with epifit.strata."
            raise ModelError(f"These values have no dimension {name!r}. {known}")
        return 0 if name is None else names.index(name)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.cells.values())

    def __bool__(self) -> bool:
        raise ModelError("Stratified values are neither true nor false. Use epifit.where(condition, a, b).")

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise ModelError("Stratified values are no array. To mix them by a DataFrame, write values.mixed(matrix).")

    def sum(self, along: str | None = None) -> Any:
        """Over every stratum, or along one dimension."""
        axes = range(len(self.dimensions)) if along is None else [self.axis(along)]
        kept = [axis for axis in range(len(self.dimensions)) if axis not in axes]
        terms: dict[Key, list[Any]] = {}
        for key in self.declared_keys:
            terms.setdefault(tuple(key[axis] for axis in kept), []).append(self.cells[key])
        sums = {key: added(own) for key, own in terms.items()}
        return Stratified(sums, [self.dimensions[axis] for axis in kept]) if kept else sums[()]

    def mixed(self, matrix: Any, along: str | None = None) -> Stratified:
        """In each stratum, the sum of all the values weighted by its row. A DataFrame is matched by its labels."""
        axis = self.axis(along)
        rows, is_nested = weights_by_row(matrix, self.dimensions[axis], "The mixing matrix"), len(self.dimensions) > 1

        def mix(key: Key) -> Any:
            others = ((w, self.cells[(*key[:axis], label, *key[axis + 1 :])]) for label, w in rows[key[axis]])
            return added([weighted(weight, value, keeps_sums=is_nested) for weight, value in others])

        return Stratified({key: mix(key) for key in self.cells}, self.dimensions)

    __rmatmul__ = mixed

    def map(self, function: Callable[[str, Any], Any]) -> Stratified:
        """The function takes a stratum's label and its value."""
        keys = self.declared_keys
        return Stratified({key: function(joined(key), self.cells[key]) for key in keys}, self.dimensions)

    def declare(self, name: str, function: Callable[[Stratum, Any], Any]) -> Stratified:
        """As `map`, for what must know later on that it is one stratum of `name`."""
        names, keys = tuple(each.name for each in self.dimensions), self.declared_keys
        return Stratified({key: function(Stratum(name, names, key), self.cells[key]) for key in keys}, self.dimensions)

    def __repr__(self) -> str:
        return f"Stratified({dict(zip(self.labels, self, strict=True))})"


def distinct_labels(labels: Iterable[Any]) -> Key:
    names = tuple(str(label) for label in labels)
    check_strata(len(names))
    if not names or len(set(names)) < len(names):
        raise ModelError(f"Strata need distinct labels, not {list(names[:8])}.")
    return names


def strata(**labels: Iterable[Any]) -> Stratified:
    """Named dimensions, as in `strata(age=["young", "old"], place=["north", "south"])`, with 0 in every stratum."""
    if not labels or any(isinstance(each, str) or not isinstance(each, Iterable) for each in labels.values()):
        raise ModelError("strata needs a list of labels for each dimension, such as age=['young', 'old'].")
    dimensions = [Dimension(name, distinct_labels(labels[name])) for name in sorted(labels)]
    check_strata(math.prod(len(each.labels) for each in dimensions))
    return Stratified(dict.fromkeys(keys_of(dimensions), 0), dimensions)


def by_stratum(labels: Iterable[str] | Stratified, values: Any, *, others: Any = None) -> Stratified:
    """One value for all the strata, a sequence with one for each, or a mapping by label with `others` for the rest.

    `labels` may be any stratified value, whose strata are then taken.
    """
    like = labels if isinstance(labels, Stratified) else Stratified(dict.fromkeys(distinct_labels(labels)))
    if isinstance(values, Stratified):
        spread: Stratified = in_each_stratum(lambda _, value: value, like, values)
        if len(spread.dimensions) > len(like.dimensions):
            raise ModelError("The values have a dimension that the strata lack. Sum along it first.")
        return spread
    if isinstance(values, Mapping) or (like.dimensions[0].name and _has_labels(values)):
        return _by_label(like, dict(values.items()), others)
    if not isinstance(values, Iterable):
        return like.map(lambda *_: values)
    if len(like.dimensions) > 1:
        raise ModelError("A sequence cannot fill several dimensions. Combine values by each, or give them by label.")
    if len(each := list(values)) != len(like.cells):
        raise ModelError(f"There are {len(like.cells)} strata but {len(each)} values.")
    return Stratified(dict(zip(like.cells, each, strict=True)), like.dimensions)


def _has_labels(values: Any) -> bool:
    """Whether it is a pandas Series with more than the numbers of its rows."""
    return hasattr(values, "loc") and (any(values.index.names) or values.index.dtype.kind not in "iu")


def _by_label(like: Stratified, values: Mapping[Any, Any], others: Any) -> Stratified:
    keys = like.declare("", lambda stratum, _: stratum.labels)
    given: dict[Key, Any] = {}
    for label, value in values.items():
        found = keys[label]
        for key in found if isinstance(found, Stratified) else [found]:
            if key in given:
                raise ModelError(f"Stratum {joined(key)!r} is given two values.")
            given[key] = value
    if others is None and len(given) < len(like.cells):
        cause = difference("the strata have", like.labels, "", list(map(joined, given)))
        raise ModelError(f"Some strata have no value: {cause} Give those too, or one for them all as others=.")
    return Stratified({key: given.get(key, others) for key in like.cells}, like.dimensions)
