"""What holds numbers while a function is translated: `x` and `p`, tuples, constant arrays, and small local ones."""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import reduce
from types import ModuleType
from typing import Any

import numpy as np

from epifit.kernels.steppers.own.arithmetic import calculate
from epifit.kernels.steppers.own.listing import Listing, Untranslatable, Value, kind_of, plain, sort_of, widest
from epifit.kernels.steppers.own.stops import Why

_MOST_CELLS = 64
_LONGEST_TABLE = 20_000


class Record:
    """`x` or `p`."""

    def __init__(self, fields: Mapping[str, Any], *, is_writable: bool) -> None:
        self.fields, self.is_writable = dict(fields), is_writable


class Cells(list[Any]):
    """A list, or an array of floats, that the function has made."""

    is_array = False


class Loop:
    """An iterator. All lanes share it, so it may serve only one loop."""

    def __init__(self, items: Iterator[Any]) -> None:
        self.items, self.is_taken = items, False


def items_of(source: Any) -> Iterator[Any]:
    if isinstance(source, Loop) and not source.is_taken:
        source.is_taken = True
        return source.items
    return map(plain, _sequence(source))


def _sequence(source: Any) -> Any:
    if not isinstance(source, tuple | range | Cells) and type(source) is not np.ndarray:
        raise Untranslatable(f"the elements of {sort_of(source)}")
    return source


def attribute(owner: Any, name: str) -> Any:
    if isinstance(owner, Record):
        return owner.fields[name]
    if isinstance(owner, Cells) and owner.is_array and name in ("size", "shape"):
        return len(owner) if name == "size" else (len(owner),)
    is_shape = type(owner) is np.ndarray and name in ("size", "shape", "ndim")
    if (
        isinstance(owner, ModuleType)
        or is_shape
        or (isinstance(owner, tuple) and name in getattr(owner, "_fields", ()))
    ):
        return plain(getattr(owner, name))
    raise Untranslatable(f"the attribute {name!r}")


def element(code: Listing, source: Any, index: Any) -> Any:
    if isinstance(source, Record) and isinstance(index, str):
        return source.fields[index]
    if isinstance(index, tuple) and type(source) is np.ndarray:
        return reduce(lambda part, place: element(code, part, place), index, source)
    size = len(_sequence(source))
    if kind_of(index) != "int":
        raise Untranslatable("an index that is not plainly a whole number")
    if not isinstance(index, Value):
        return plain(source[index])
    inside = code.add(f"({{0}} >= {-size}.0) & ({{0}} < {size}.0)", index, kind="bool")
    code.fail(Why.INDEX, code.negated(inside))
    place = code.add(f"select({{0}} < 0.0, {{0}} + {size}.0, {{0}})", index)
    if type(source) is np.ndarray and source.ndim == 1 and source.dtype.kind in "fi" and size <= _LONGEST_TABLE:
        kind = widest(plain(source.min()), plain(source.max()))
        return code.add(f"looked_up({code.table(source)}, select({{}}, {{}}, 0.0))", inside, place, kind=kind)
    if size > _MOST_CELLS:
        raise Untranslatable("a varying index into many elements")
    found, *others = items_of(source)
    for number, other in enumerate(others, 1):
        found = code.choose(code.add(f"{{}} == {number}.0", place, kind="bool"), other, found)
    return found


def assign(code: Listing, active: Value | bool, target: Any, index: Any, value: Any) -> None:
    if isinstance(target, Record) and target.is_writable:
        target.fields[index] = code.choose(active, code.real(value), target.fields[index])
    elif isinstance(target, Cells) and type(index) is int:
        target[index] = code.choose(active, code.real(value) if target.is_array else value, target[index])
    else:
        raise Untranslatable("a change to something other than a state or a fixed place in a local array")


def _array(code: Listing, values: Iterable[Any]) -> Cells:
    cells = Cells(map(code.real, values))
    cells.is_array = True
    return cells


def _filled(value: float) -> Callable[[Listing, Any], Cells]:
    def make(code: Listing, size: Any) -> Cells:
        if type(size) is not int or not 0 <= size <= _MOST_CELLS:
            raise Untranslatable("an array that is large, or whose size is not fixed")
        return _array(code, [value] * size)

    return make


def _array_of(code: Listing, source: Any) -> Cells:
    if widest(*(values := [*items_of(source)])) != "float":
        raise Untranslatable("an array of whole numbers")
    return _array(code, values)


def _range(code: Listing, *ends: Any) -> range:
    if any(isinstance(end, Value) for end in ends):
        raise Untranslatable("a loop whose length is not fixed")
    return range(*ends)


def _sum(code: Listing, source: Any) -> Any:
    return reduce(lambda total, item: calculate(code, operator.add, total, item), items_of(source), 0)


BUILDERS: list[tuple[Any, Callable[..., Any]]] = [
    (range, _range),
    (len, lambda code, source: len(_sequence(source))),
    (enumerate, lambda code, source, start=0: Loop(enumerate(items_of(source), start))),
    (zip, lambda code, *sources: Loop(zip(*map(items_of, sources), strict=False))),
    (sum, _sum),
    (np.sum, _sum),
    (np.zeros, _filled(0.0)),
    (np.empty, _filled(0.0)),
    (np.ones, _filled(1.0)),
    (np.array, _array_of),
]
