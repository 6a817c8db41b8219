"""Translates a user's function to lanes, by running numba's reading of its bytecode on symbols.

Constants are worked out, helpers are followed, and loops of a fixed length are written out. At an `if` that
depends on a particle, both branches are run, each under a mask, and their variables are merged where they meet.
Only what is known to be pure is ever called, and anything else raises `Untranslatable`.
"""

import inspect
from dataclasses import dataclass
from functools import reduce
from graphlib import TopologicalSorter
from types import FunctionType
from typing import Any

from numba.core import ir

from epifit.kernels.steppers.own import containers, draws
from epifit.kernels.steppers.own.arithmetic import calculate, is_arithmetic
from epifit.kernels.steppers.own.containers import Cells, Loop
from epifit.kernels.steppers.own.listing import Kind, Listing, Untranslatable, Value, is_number, plain
from epifit.kernels.steppers.own.reach import as_helper, read_function
from epifit.kernels.steppers.own.scalar_samplers import (
    basic_binomial,
    basic_gamma,
    basic_normal,
    basic_poisson,
    basic_uniform,
)
from epifit.kernels.steppers.own.stops import Why

Conditions = tuple[tuple[Value, bool], ...]

_MOST_BLOCKS, _MOST_CONDITIONS = 8000, 40
_RETURNED = -1
_UNUSABLE = object()
"""A variable that only some lanes have, or that holds different sorts of thing in different lanes."""

_DRAWS: list[tuple[Any, str, Kind]] = [
    (basic_uniform, "draw_uniform(seeds)", "float"),
    (basic_normal, "normal(seeds)", "float"),
    (basic_gamma, "gamma(seeds, {})", "float"),
    (basic_poisson, "poisson(seeds, {})", "int"),
    (basic_binomial, "binomial(seeds, {}, {})", "int"),
]


@dataclass
class _Path:
    """The lanes that meet these conditions, and their variables."""

    conditions: Conditions
    variables: dict[str, Any]

    def __getitem__(self, variable: ir.Var) -> Any:
        if (value := self.variables.get(variable.name, _UNUSABLE)) is _UNUSABLE:
            name = variable.unversioned_name
            what = f"a variable, {name}," if name.isidentifier() and "__" not in name else "a value"
            raise Untranslatable(f"{what} that is unset or differs in sort between branches")
        return value


class Tracer:
    def __init__(self, code: Listing) -> None:
        self.code, self.blocks_left = code, _MOST_BLOCKS
        self.callers: list[FunctionType] = []
        self._read: dict[FunctionType, Any] = {}

    def run(self, function: Any, arguments: list[Any], keywords: dict[str, Any], under: Conditions) -> Any:
        if function in self.callers:
            raise Untranslatable("recursion")
        if function not in self._read:
            self._read[function] = read_function(function)
        bound = inspect.signature(function, follow_wrapped=False).bind(*arguments, **keywords)
        bound.apply_defaults()
        self.callers.append(function)
        found = _Call(self, self._read[function], bound.arguments).result(under)
        self.callers.pop()
        return found

    def mask(self, conditions: Conditions) -> Value | bool:
        masks = [mask if holds else self.code.negated(mask) for mask, holds in conditions]
        everywhere: Value | bool = True
        return reduce(self.code.both, masks, everywhere)

    def call(self, function: Any, arguments: list[Any], keywords: dict[str, Any], under: Conditions) -> Any:
        code = self.code
        for basic, template, kind in _DRAWS:
            if function is basic:  # idle lanes may hold anything, on which a sampler might never end
                given = [code.number(code.choose(self.mask(under), argument, 0.0)) for argument in arguments]
                return code.draw(template, *given, kind=kind)
        if helper := draws.stand_in(function, len(arguments), [*keywords]) or as_helper(function, self.callers[-1]):
            return self.run(helper, arguments, keywords, under)
        if isinstance(function, type) and issubclass(function, Exception):
            return function
        if not keywords:
            if is_arithmetic(function):
                return calculate(code, function, *arguments)
            for known, build in containers.BUILDERS:
                if function is known:
                    return build(code, *arguments)
        name = getattr(function, "__name__", type(function).__name__)
        raise Untranslatable("a try" if name == "mark_try_block" else f"a call of {name}")

    def merged(self, a: _Path, b: _Path) -> _Path:
        pairs = zip(a.conditions, b.conditions, strict=False)
        shared = next((place for place, (own, other) in enumerate(pairs) if own != other), None)
        if shared is None:
            raise Untranslatable("branches that cannot be told apart")
        own, other = a.conditions[shared:], b.conditions[shared:]
        mask, conditions = self.mask(own), a.conditions[:shared]
        if len(own) > 1 or other != ((own[0][0], not own[0][1]),):
            conditions += ((self.code.mask(self.code.either(mask, self.mask(other))), True),)
        names = [name for name in a.variables if name in b.variables]
        return _Path(conditions, {name: self._chosen(mask, a.variables[name], b.variables[name]) for name in names})

    def _chosen(self, mask: Value | bool, a: Any, b: Any) -> Any:
        if a is b or (is_number(a) and repr(a) == repr(b)):
            return a
        if type(a) is type(b) is tuple and len(a) == len(b):
            parts = tuple(self._chosen(mask, *pair) for pair in zip(a, b, strict=True))
            return _UNUSABLE if any(part is _UNUSABLE for part in parts) else parts
        return self.code.choose(mask, a, b) if is_number(a) and is_number(b) else _UNUSABLE


class _Call:
    """One call of a function. Its blocks are run in order, each once all the paths that lead to it have come."""

    def __init__(self, tracer: Tracer, function: Any, arguments: dict[str, Any]) -> None:
        self.tracer, self.code, self.blocks, self.arguments = tracer, tracer.code, function.blocks, arguments
        graph, self.live = function.variable_lifetime.cfg, function.variable_lifetime.livemap
        self.loops = graph.loops()
        # Numba's own order may put a block after one that it leads to.
        within = {header: loop.body for header, loop in self.loops.items()}
        before = {to: [n for n, _ in graph.predecessors(to) if n not in within.get(to, ())] for to in graph.nodes()}
        self.order = [*TopologicalSorter({to: sorted(before[to]) for to in sorted(before)}).static_order()]
        self.waiting: dict[int, _Path] = {}

    def result(self, under: Conditions) -> Any:
        self.waiting[min(self.blocks)] = _Path(under, {})
        self._run(self.order, None)
        if [*self.waiting] != [_RETURNED]:
            raise Untranslatable("a function that never returns")
        return self.waiting[_RETURNED].variables["result"]

    def _run(self, labels: list[int], header: int | None) -> None:
        for label in labels:
            if label in self.loops and label != header:
                while label in self.waiting:
                    self._run([each for each in self.order if each in self.loops[label].body], label)
            elif label in self.waiting:
                self.tracer.blocks_left -= 1
                if self.tracer.blocks_left < 0:
                    raise Untranslatable("a loop that is long, or whose length is not fixed")
                path = self.waiting.pop(label)
                for statement in self.blocks[label].body:
                    self._execute(statement, path)

    def _go(self, label: int, conditions: Conditions, variables: dict[str, Any]) -> None:
        if len(conditions) > _MOST_CONDITIONS:
            raise Untranslatable("a loop whose length differs between particles")
        path = _Path(conditions, {n: v for n, v in variables.items() if label == _RETURNED or n in self.live[label]})
        self.waiting[label] = self.tracer.merged(self.waiting[label], path) if label in self.waiting else path

    def _execute(self, statement: Any, path: _Path) -> None:
        code, under = self.code, path.conditions
        code.active = lambda: self.tracer.mask(under)
        if self.tracer.callers[-1].__module__ != draws.__name__:
            code.place = statement.loc.filename, statement.loc.line
        match statement:
            case ir.Assign():
                path.variables[statement.target.name] = plain(self._value(statement.value, path))
            case ir.SetAttr() | ir.SetItem():
                index = statement.attr if isinstance(statement, ir.SetAttr) else path[statement.index]
                containers.assign(code, self.tracer.mask(under), path[statement.target], index, path[statement.value])
            case ir.Jump():
                self._go(statement.target, under, path.variables)
            case ir.Branch() if isinstance(test := path[statement.cond], Value):
                self._go(statement.truebr, (*under, (code.mask(test), True)), path.variables)
                self._go(statement.falsebr, (*under, (code.mask(test), False)), path.variables)
            case ir.Branch() if is_number(test := path[statement.cond]):
                self._go(statement.truebr if test else statement.falsebr, under, path.variables)
            case ir.Return():
                self._go(_RETURNED, under, {"result": path[statement.value]})
            case ir.Raise() | ir.StaticRaise():
                code.fail(Why.RAISED)
            case ir.Del():
                pass
            case _:
                raise Untranslatable("a statement such as try, print or del")

    def _value(self, source: Any, path: _Path) -> Any:
        match source:
            case ir.Const() | ir.Global() | ir.FreeVar():
                return source.value
            case ir.Arg():
                return self.arguments[source.name]
            case ir.Var():
                return path.variables.get(source.name, _UNUSABLE)
        match source.op:
            case "binop":
                return calculate(self.code, source.fn, path[source.lhs], path[source.rhs])
            case "inplace_binop":
                return calculate(self.code, source.immutable_fn, path[source.lhs], path[source.rhs])
            case "unary":
                return calculate(self.code, source.fn, path[source.value])
            case "call" if source.varkwarg is None:
                arguments = [path[each] for each in source.args]
                arguments += containers.items_of(path[source.vararg]) if source.vararg else ()
                keywords = {name: path[each] for name, each in source.kws}
                return self.tracer.call(path[source.func], arguments, keywords, path.conditions)
            case "getattr":
                return containers.attribute(path[source.value], source.attr)
            case "getitem" | "static_getitem":
                index = path[source.index] if source.op == "getitem" else source.index
                return containers.element(self.code, path[source.value], index)
            case "build_tuple" | "build_list":
                return (tuple if source.op == "build_tuple" else Cells)(path[each] for each in source.items)
            case "exhaust_iter" if len(items := tuple(containers.items_of(path[source.value]))) == source.count:
                return items
            case "getiter":
                return Loop(containers.items_of(path[source.value]))
            case "iternext":
                item = next(path[source.value].items, _UNUSABLE)
                return item, item is not _UNUSABLE
            case "pair_first" | "pair_second":
                return path[source.value][source.op == "pair_second"]
            case "cast":
                return path[source.value]
            case "null" | "undef":
                return _UNUSABLE
        raise Untranslatable("an expression such as a dict, a set or an inner function")
