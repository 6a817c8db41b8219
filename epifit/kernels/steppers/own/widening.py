"""Turns whole numbers into floats where Python would go on to fractions and numba would cut them off.

That is in a list which is later given a float, and in the base of a power such as `2 ** -k`.
"""

import operator
from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core import ir
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.typed_passes import type_inference_stage

WHOLE = types.Integer | types.Boolean
_ADDING = ("append", "insert", "extend")


def innermost(kind: Any) -> Any:
    """The type of the numbers in a container."""
    while isinstance(kind, types.List | types.UniTuple | types.Array):
        kind = kind.dtype
    return kind


def _copied(statement: Any) -> list[ir.Var]:
    """The variables to which a statement gives another name."""
    if not isinstance(statement, ir.Assign):
        return []
    sources = statement.value.incoming_values if getattr(statement.value, "op", None) == "phi" else [statement.value]
    return [each for each in sources if isinstance(each, ir.Var)]


class _Function:
    def __init__(self, state: Any) -> None:
        self.state, self.blocks = state, state.func_ir.blocks
        self.definitions = build_definitions(self.blocks)
        self.statements = [each for block in self.blocks.values() for each in block.body]
        self.expressions = [each for block in self.blocks.values() for each in block.find_exprs()]

    def source(self, variable: ir.Var) -> Any:
        found = self.definitions.get(variable.name, [None])[0]
        return self.source(found) if isinstance(found, ir.Var) and variable.is_temp else found

    def is_negated(self, variable: ir.Var) -> bool:
        found = self.source(variable)
        if isinstance(found, ir.Const | ir.Global | ir.FreeVar):
            return isinstance(found.value, int) and found.value < 0
        if isinstance(found, ir.Expr) and found.op == "binop" and found.fn in (operator.mul, operator.sub):
            return self.is_negated(found.lhs)
        return isinstance(found, ir.Expr) and found.op == "unary" and found.fn is operator.neg

    def negative_powers(self) -> Iterator[tuple[Any, ir.Var]]:
        for each in self.expressions:
            if each.op == "binop" and each.fn is operator.pow and self.is_negated(each.rhs):
                yield each, each.lhs
            elif each.op == "call" and len(each.args) == 2 and self.is_negated(each.args[1]):
                function = self.source(each.func)
                if isinstance(function, ir.Global) and function.value is pow:
                    yield each, each.args[0]

    def stores(self) -> Iterator[tuple[Any, ir.Var, ir.Var]]:
        """What puts something into a container, with the container and the thing."""
        for each in self.statements:
            if isinstance(each, ir.SetItem | ir.StaticSetItem):
                yield each, each.target, each.value
        for each in self.expressions:
            if each.op == "inplace_binop" and each.fn is operator.iadd:
                yield each, each.lhs, each.rhs
            elif each.op == "call" and each.args:
                method = self.source(each.func)
                if isinstance(method, ir.Expr) and method.op == "getattr" and method.attr in _ADDING:
                    yield each, method.value, each.args[-1]

    def aliases(self, variable: ir.Var) -> Iterator[ir.Var]:
        return (each.target for each in self.statements if any(one.name == variable.name for one in _copied(each)))

    def unpacked(self, found: Any) -> ir.Var | None:
        """What `a, b = c, d` gives to one of its names."""
        if not isinstance(found, ir.Expr) or found.op != "static_getitem" or not isinstance(found.index, int):
            return None
        whole = self.source(found.value)
        if getattr(whole, "op", None) == "exhaust_iter":
            whole = self.source(whole.value)
        return whole.items[found.index] if getattr(whole, "op", None) == "build_tuple" else None

    def taken_from(self, statement: Any) -> list[ir.Var]:
        value = getattr(statement, "value", None)
        if isinstance(value, ir.Expr) and value.op in ("getitem", "static_getitem"):
            return [self.unpacked(value) or value.value]
        return _copied(statement)

    def makers(self, variable: ir.Var, kinds: Any, seen: set[str]) -> Iterator[tuple[Any, ir.Var]]:
        """Where the numbers in a list come from."""
        if variable.name in seen or not isinstance(
            kinds.get(variable.name), types.List | types.IteratorType | types.Pair
        ):
            return
        seen.add(variable.name)
        parts = [(user, value) for user, target, value in self.stores() if target.name == variable.name]
        for found in self.definitions.get(variable.name, ()):
            if isinstance(found, ir.Var):
                parts.append((None, found))
            elif unpacked := self.unpacked(found):
                parts.append((None, unpacked))
            elif isinstance(found, ir.Expr):
                own = found.op == "build_list"
                inputs = found.incoming_values if found.op == "phi" else found.list_vars()
                parts += [(found if own else None, each) for each in inputs if isinstance(each, ir.Var)]
        parts += [(None, alias) for alias in self.aliases(variable)]
        for user, part in parts:
            if user is not None and isinstance(kinds.get(part.name), WHOLE):
                yield user, part
            yield from self.makers(part, kinds, seen)

    def to_widen(self) -> list[tuple[Any, ir.Var]]:
        powers, state = [*self.negative_powers()], self.state
        if not powers and not any(each.op == "build_list" for each in self.expressions):
            return []
        kinds = type_inference_stage(
            state.typingctx, state.targetctx, state.func_ir, state.args, None, state.locals, raise_errors=False
        ).typemap
        found = [(user, base) for user, base in powers if isinstance(kinds.get(base.name), WHOLE)]
        for _, target, value in self.stores():
            held, given = (innermost(kinds.get(each.name)) for each in (target, value))
            if isinstance(held, WHOLE) and isinstance(given, types.Float):
                found += self.makers(target, kinds, set())
        # Numba may take one name of a list for floats and another for whole numbers, and misread its bits.
        for each in self.statements:
            for source in self.taken_from(each):
                held, taken = (innermost(kinds.get(name)) for name in (source.name, each.target.name))
                is_list = isinstance(kinds.get(each.target.name), types.List)
                if is_list and isinstance(held, WHOLE) and isinstance(taken, types.Float):
                    found += self.makers(source, kinds, set())
        return found

    def widen(self, user: Any, variable: ir.Var) -> None:
        for block in self.blocks.values():
            for index, statement in enumerate(block.body):
                if statement is user or getattr(statement, "value", None) is user:
                    place = statement.loc
                    function, real = (block.scope.redefine("$widened", place) for _ in range(2))
                    block.body[index:index] = [
                        ir.Assign(ir.Global("float", float, place), function, place),
                        ir.Assign(ir.Expr.call(function, [variable], (), place), real, place),
                    ]
                    return _replace(user, variable, real)


def _replace(user: Any, old: ir.Var, new: ir.Var) -> None:
    if not isinstance(user, ir.Expr):
        user.value = new
    elif user.op == "build_list":
        user.items = [new if each.name == old.name else each for each in user.items]
    elif user.op == "call":
        place = max(index for index, each in enumerate(user.args) if each.name in (old.name, new.name))
        user.args = [*user.args[:place], new, *user.args[place + 1 :]]
    elif user.op == "binop":
        user.lhs, user.static_lhs = new, ir.UNDEFINED


@register_pass(mutates_CFG=False, analysis_only=False)
class Widen(FunctionPass):
    _name = "epifit_widen"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        """A list of floats may in turn fill another list."""
        done: set[tuple[int, str]] = set()
        while True:
            function = _Function(state)
            found = {(id(user), each.name): (user, each) for user, each in function.to_widen()}
            if found.keys() <= done:
                return bool(done)
            for key, (user, variable) in found.items():
                function.widen(user, variable)
                done.add(key)
            state.func_ir._definitions = build_definitions(state.func_ir.blocks)
