"""The helpers and draws that a user's function names, as numba reads its bytecode."""

import dis
import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import ir
from numba.core.compiler import run_frontend
from numba.core.dispatcher import Dispatcher
from numba.core.ir_utils import build_definitions, get_definition, guard

from epifit.fingerprint.frozen import overloads
from epifit.fingerprint.origins import is_users_function
from epifit.kernels.steppers.own import draws
from epifit.kernels.steppers.own.binding import inner_functions_bound
from epifit.kernels.steppers.own.stops import Place, codes_in, places_in

_NOTHING = object()
_PLAIN_OPTIONS = {"nopython", "nogil", "fastmath", "error_model", "inline", "forceinline", "boundscheck"}


def read_function(function: FunctionType) -> Any:
    with inner_functions_bound():
        return run_frontend(function, inline_closures=True)


def as_helper(value: Any, caller: FunctionType) -> FunctionType | None:
    """The Python function to follow. One for which numba was told types or another body is left to numba."""
    if isinstance(value, Dispatcher):
        is_plain = value._can_compile and not value.locals and value.targetoptions.keys() <= _PLAIN_OPTIONS
        value = value.py_func if is_plain else None
    if not isinstance(value, FunctionType):
        return None
    if not is_users_function(value) and value.__code__.co_filename != caller.__code__.co_filename:
        return None
    return value if all(each.__module__ == "numba.core.extending" for each in overloads(value)) else None


def named(function: Any) -> Iterator[tuple[ir.Assign, Any]]:
    """Each assignment from a global, a closure or a module, with its value, or with what stands in for a draw."""
    definitions = build_definitions(function.blocks)
    assignments = [each for block in function.blocks.values() for each in block.find_insts(ir.Assign)]
    expressions = (each.value for each in assignments if isinstance(each.value, ir.Expr))
    calls = {each.func.name: each for each in expressions if each.op == "call" and not each.vararg}

    def constant(source: Any) -> Any:
        if isinstance(source, ir.Global | ir.FreeVar):
            return source.value
        if isinstance(source, ir.Expr) and source.op == "getattr" and len(definitions[source.value.name]) == 1:
            owner = constant(definitions[source.value.name][0])
            return getattr(owner, source.attr, _NOTHING) if isinstance(owner, ModuleType) else _NOTHING
        return _NOTHING

    for assignment in assignments:
        if (value := constant(assignment.value)) is not _NOTHING:
            # A temporary serves one call; a variable of the user's may serve several.
            if assignment.target.is_temp and (call := calls.get(assignment.target.name)):
                value = draws.stand_in(value, len(call.args), [name for name, _ in call.kws]) or value
            yield assignment, value


@dataclass
class Reach:
    """`is_whole` unless code is called that is neither a helper nor a library's, and may need the user's modules."""

    is_whole: bool = True
    uses_numbas_generators: bool = False
    circle: tuple[FunctionType, ...] = ()
    """Functions that call each other in turn."""
    catches: bool = False
    sets_anything: bool = False
    returns_anything: bool = False
    places: list[Place] = field(default_factory=list)
    """Of each of the user's instructions."""


def _returns_a_value(read: Any, statement: Any) -> bool:
    if not isinstance(statement, ir.Return):
        return False
    found = guard(get_definition, read, getattr(guard(get_definition, read, statement.value), "value", statement.value))
    return not (isinstance(found, ir.Const) and found.value is None)


def _has_try(code: CodeType) -> bool:
    return any(each.opname == "PUSH_EXC_INFO" for each in dis.get_instructions(code))


def reach_of(function: FunctionType) -> Reach:
    reach, seen = Reach(), set()

    def visit(callers: tuple[FunctionType, ...]) -> None:
        seen.add(current := callers[-1])
        read = read_function(current)
        if current.__module__ != draws.__name__:
            reach.places += places_in(current.__code__)
            reach.catches |= any(map(_has_try, codes_in(current.__code__)))
        statements = [each for block in read.blocks.values() for each in block.body]
        reach.sets_anything |= any(isinstance(each, ir.SetAttr | ir.SetItem | ir.StaticSetItem) for each in statements)
        if current is function:
            reach.returns_anything = any(_returns_a_value(read, each) for each in statements)
        owners = {each.value.name for block in read.blocks.values() for each in block.find_exprs("getattr")}
        if any(next(block.find_exprs("make_function"), None) for block in read.blocks.values()):
            reach.uses_numbas_generators = True
        for assignment, value in named(read):
            helper = helper_in(value, current)
            if helper in callers:
                reach.circle = (*callers[callers.index(helper) :], helper)
            elif helper and helper not in seen:
                visit((*callers, helper))
            elif not helper and is_opaque(value):
                reach.is_whole, reach.uses_numbas_generators = False, True
            elif isinstance(getattr(value, "__self__", None), np.random.RandomState | random.Random):
                reach.uses_numbas_generators = True
            elif isinstance(value, ModuleType) and not (assignment.target.is_temp and assignment.target.name in owners):
                reach.is_whole, reach.uses_numbas_generators = False, True
            elif getattr(value, "__module__", None) == "numpy.random" and callable(value):
                reach.uses_numbas_generators = True

    visit((function,))
    return reach


def helper_in(value: Any, caller: FunctionType) -> FunctionType | None:
    """As `as_helper`, with the stand-ins for draws, and without a decorated one that numba lets call itself."""
    if isinstance(value, FunctionType) and value.__module__ == draws.__name__:
        return value
    helper = as_helper(value, caller)
    if helper and isinstance(value, Dispatcher) and any(each is value for _, each in named(read_function(helper))):
        return None
    return helper


def is_opaque(value: Any) -> bool:
    if isinstance(value, tuple):
        return any(callable(each) or is_opaque(each) for each in value)
    home = str(getattr(value, "__module__", None) or type(value).__module__).partition(".")[0]
    return callable(value) and home not in (
        "builtins",
        "math",
        "cmath",
        "numpy",
        "random",
        "operator",
        "_operator",
        "epifit",
    )
