"""Binds a call's arguments as Python does, where numba would hand them to the wrong names.

numba takes the last positional arguments for the keyword-only ones. For an inner function it ignores keywords, and
appends all the defaults to whatever was given.
"""

import inspect
from contextlib import AbstractContextManager
from types import FunctionType
from typing import Any
from unittest import mock

from numba.core import inline_closurecall, ir
from numba.core.errors import UnsupportedError

_numbas_arguments = inline_closurecall._get_callee_args


def twin_of(function: FunctionType, scope: dict[str, Any]) -> FunctionType:
    """The function in this scope, with its keyword-only arguments as ordinary ones."""
    code, defaults = function.__code__, function.__defaults__ or ()
    if count := code.co_kwonlyargcount:
        if code.co_flags & inspect.CO_VARARGS:
            place = ir.Loc(code.co_filename, code.co_firstlineno)
            raise UnsupportedError(f"{function.__name__} cannot take keywords after *args. Put them before it", place)
        names = code.co_varnames[code.co_argcount : code.co_argcount + count]
        defaults += tuple(map((function.__kwdefaults__ or {}).get, names))
        code = code.replace(co_argcount=code.co_argcount + count, co_kwonlyargcount=0)
    return FunctionType(code, scope, None, defaults or None, function.__closure__)


def inner_functions_bound() -> AbstractContextManager[Any]:
    return mock.patch.object(inline_closurecall, "_get_callee_args", _arguments)


def _arguments(call: Any, callee: Any, place: Any, caller: Any) -> Any:
    if not isinstance(callee, ir.Expr) or call.op != "call" or call.vararg:
        return _numbas_arguments(call, callee, place, caller)
    code = callee.code
    if call.varkwarg or code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS):
        raise UnsupportedError(f"the inner function {code.co_name} cannot take *args or **keywords", call.loc)
    positional = code.co_varnames[: code.co_argcount]
    names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    given = dict(zip(positional, call.args, strict=False)) | dict(call.kws)
    values = dict(zip(positional[::-1], _defaults(callee, caller)[::-1], strict=False)) | given
    if len(given) != len(call.args) + len(call.kws) or values.keys() != {*names}:
        raise UnsupportedError(f"the call does not fit the arguments of {code.co_name}: {', '.join(names)}", call.loc)
    return [values[name] for name in names]


def _defaults(callee: Any, caller: Any) -> list[Any]:
    """As they were when the function was defined, whatever has changed since."""
    if not isinstance(held := callee.defaults, ir.Var):
        return [*(held or ())]
    count = len(caller.get_definition(held).items)
    return [ir.Expr.static_getitem(held, index, None, held.loc) for index in range(count)]
