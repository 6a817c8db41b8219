"""Python's operators and mathematical functions, applied to lanes or worked out at once for constants."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from epifit.kernels.steppers.own.listing import Kind, Listing, Untranslatable, Value, kind_of, plain, widest
from epifit.kernels.steppers.own.stops import Why

Rule = Callable[..., Any]

MADE_WHOLE = (int, np.int64, math.trunc, math.floor, math.ceil, round)
WITH_A_DOMAIN = (
    *(math.log, math.log1p, math.log2, math.log10, math.sqrt, math.pow, math.fmod, math.gamma, math.lgamma),
    *(math.sin, math.cos, math.tan, math.asin, math.acos, math.acosh, math.atanh),
)
"""These raise an error in Python where numpy's give NaN."""

_SMALL_FACTOR = 1024
_LONGEST_PRODUCT = 16


def _formula(template: str, kind: Kind | None = "float") -> Rule:
    """With no `kind`, the result has that of its arguments."""

    def rule(code: Listing, *arguments: Any) -> Value:
        if len(arguments) != template.count("{}"):
            raise Untranslatable("a function with other arguments than usual")
        return code.add(template, *map(code.number, arguments), kind=kind or widest(0, *arguments))

    return rule


def _multiply(code: Listing, a: Any, b: Any) -> Value:
    is_small = any(kind_of(v) == "bool" or (isinstance(v, int) and abs(v) <= _SMALL_FACTOR) for v in (a, b))
    kind = widest(0, a, b)
    return code.add(
        "{} * {}", code.number(a), code.number(b), kind="product" if kind == "int" and not is_small else kind
    )


def _power(code: Listing, base: Any, exponent: Any) -> Any:
    if isinstance(exponent, Value) or not (exponent % 1 == 0 and 0 < abs(exponent) <= _LONGEST_PRODUCT):
        if exponent == 0.5:
            return code.add("sqrt({})", code.number(base))
        kind: Kind = "float" if widest(base, exponent) == "float" else "product"
        return code.add("python_power({}, {})", code.number(base), code.number(exponent), kind=kind)
    product = reduce(partial(_multiply, code), [code.number(base)] * int(abs(exponent)))
    if exponent < 0:
        return code.add("1.0 / {}", product)
    return code.real(product) if isinstance(exponent, float) else product


def _division(name: str) -> Rule:
    def rule(code: Listing, a: Any, b: Any) -> Value:
        if "product" in (kind_of(a), kind_of(b)):
            raise Untranslatable("the last digits of a product of whole numbers")
        found: Value = _formula(name + "({}, {})", None)(code, a, b)
        if isinstance(b, Value) or not b:
            code.fail(Why.ZERO, code.add("{} == 0.0", code.number(b), kind="bool"))
        if found.kind == "int":
            code.fail(Why.TOO_LARGE, code.add("absolute({}) > 2.0**53", code.number(a), kind="bool"))
        return found

    return rule


def _logic(template: str) -> Rule:
    def rule(code: Listing, *arguments: Any) -> Value:
        if widest(*arguments) != "bool":
            raise Untranslatable("the bits of a whole number")
        return code.add(template, *map(code.mask, arguments), kind="bool")

    return rule


def _extreme(symbol: str, *, keeps_nan: bool = False) -> Rule:
    """Python's keep the first argument unless the second beats it; numpy's give NaN if either is."""
    test = "({1} " + symbol + " {0})" + " | ({1} != {1})" * keeps_nan

    def pair(code: Listing, a: Any, b: Any) -> Any:
        return code.choose(code.add(test, code.number(a), code.number(b), kind="bool"), b, a)

    def rule(code: Listing, first: Any, second: Any, *rest: Any) -> Any:
        return reduce(partial(pair, code), [first, second, *rest])

    return rule


def _on_reals(rule: Rule) -> Rule:
    return lambda code, *arguments: rule(code, *map(code.real, arguments))


_FLOOR, _CEILING, _TRUNCATED = "floor({})", "0.0 - floor(-{})", "truncated({})"
_RULES: dict[Any, Rule] = {
    operator.add: _formula("{} + {}", None),
    operator.sub: _formula("{} - {}", None),
    operator.mul: _multiply,
    operator.truediv: _formula("{} / {}"),
    operator.floordiv: _division("python_floordiv"),
    operator.mod: _division("python_mod"),
    operator.neg: _formula("-{}", None),
    operator.pos: Listing.number,
    operator.not_: Listing.negated,
    operator.invert: _logic("~{}"),
    operator.and_: _logic("{} & {}"),
    operator.or_: _logic("{} | {}"),
    operator.xor: _logic("{} ^ {}"),
    bool: Listing.mask,
    min: _extreme("<"),
    max: _extreme(">"),
    np.minimum: _extreme("<", keeps_nan=True),
    np.maximum: _extreme(">", keeps_nan=True),
    math.pow: _on_reals(_power),
    **dict.fromkeys([operator.pow, pow, np.power], _power),
    **dict.fromkeys([float, np.float64], Listing.real),
    **dict.fromkeys([abs, np.abs], _formula("absolute({})", None)),
    **dict.fromkeys([math.fabs, np.fabs], _formula("absolute({})")),
    **dict.fromkeys([int, np.int64, math.trunc], _formula(_TRUNCATED, "int")),
    math.floor: _formula(_FLOOR, "int"),
    math.ceil: _formula(_CEILING, "int"),
    round: _formula("rint({})", "int"),
    np.floor: _formula(_FLOOR),
    np.ceil: _formula(_CEILING),
    np.trunc: _formula(_TRUNCATED),
    **dict.fromkeys([np.rint, np.round], _formula("rint({})")),
    **dict.fromkeys([math.isnan, np.isnan], _formula("~(absolute({}) <= math.inf)", "bool")),
    **dict.fromkeys([math.isinf, np.isinf], _formula("absolute({}) == math.inf", "bool")),
    **dict.fromkeys([math.isfinite, np.isfinite], _formula("absolute({}) < math.inf", "bool")),
    **dict.fromkeys([math.atan2, np.arctan2], _formula("each_pair(math.atan2, {}, {})")),
    **dict.fromkeys([math.hypot, np.hypot], _formula("each_pair(math.hypot, {}, {})")),
    **dict.fromkeys([math.copysign, np.copysign], _formula("each_pair(math.copysign, {}, {})")),
}
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _RULES[getattr(operator, _name)] = _formula("{} " + _symbol + " {}", "bool")
for _name in ("exp", "log", "sqrt", "sin", "cos"):
    _own = _name if _name == "sqrt" else f"python_{_name}"
    _RULES[getattr(math, _name)] = _RULES[getattr(np, _name)] = _formula(_own + "({})")
for _name in ("expm1", "log1p", "log2", "log10", "tan", "tanh", "sinh", "cosh", "asin", "acos", "atan"):
    _numpys = getattr(np, f"arc{_name[1:]}" if _name.startswith("a") else _name)
    _RULES[getattr(math, _name)] = _RULES[_numpys] = _formula(f"each(math.{_name}, {{}})")
for _name in ("erf", "erfc", "gamma", "lgamma"):
    _RULES[getattr(math, _name)] = _formula(f"each(math.{_name}, {{}})")


def is_arithmetic(function: Any) -> bool:
    return any(function is known for known in _RULES)


def calculate(code: Listing, function: Any, *arguments: Any) -> Any:
    if function in (operator.is_, operator.is_not) and any(argument is None for argument in arguments):
        return function(*arguments)
    if function in (operator.eq, operator.ne) and all(isinstance(argument, str) for argument in arguments):
        return function(*arguments)
    if function not in _RULES:
        raise Untranslatable(f"the operator {function.__name__}")
    kind = widest(*arguments)
    if not any(isinstance(argument, Value) for argument in arguments):
        if function is operator.invert and kind == "bool":
            return not arguments[0]
        try:
            with np.errstate(all="raise"):
                found = plain(function(*arguments))
            kind_of(found)
        except ArithmeticError, ValueError, Untranslatable:
            pass  # in lanes, it is infinite or NaN, as in numba
        else:
            return found
    found = _RULES[function](code, *arguments)
    _check(code, function, arguments, found)
    return found


def _check(code: Listing, function: Any, arguments: tuple[Any, ...], found: Any) -> None:
    """Stops where Python raises an error and lanes give NaN, which a `max` or an `if` might hide."""
    first, last = arguments[0], arguments[-1]
    is_root = function in (operator.pow, pow) and kind_of(last) == "float" and (isinstance(last, Value) or last % 1)
    if function is operator.truediv and (isinstance(last, Value) or not last):
        if isinstance(first, Value) or not first:
            code.fail(Why.ZERO, code.add("({} == 0.0) & ({} == 0.0)", *map(code.number, arguments), kind="bool"), found)
    elif function in MADE_WHOLE and kind_of(first) == "float":
        code.fail(Why.NOT_WHOLE, code.add("~(absolute({}) < math.inf)", code.number(first), kind="bool"))
    elif function in WITH_A_DOMAIN or is_root:
        test = "({0} != {0})" + "".join(f" & ({{{n}}} == {{{n}}})" for n in range(1, len(arguments) + 1))
        code.fail(Why.DOMAIN, code.add(test, *map(code.number, (found, *arguments)), kind="bool"), found)
