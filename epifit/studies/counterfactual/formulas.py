"""The arithmetic in which a scenario gives new values."""

import ast
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from epifit.errors import InputError

_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS = {"min": np.minimum, "max": np.maximum}
_LONGEST_FORMULA = 200
_OF_A_STRATUM = re.compile(r"\w+(?:\[[^\[\]]*\])+")


def calculate(text: str, value_of: Callable[[str], Any], key: str) -> Any:
    """Arithmetic on names, with min and max of two. It is parsed, never run as code."""
    # A label such as 65+ is no Python, so a name with brackets is parsed under another.
    aliases = {name: f"_stratum_{number}" for number, name in enumerate(_OF_A_STRATUM.findall(text))}
    plain, names = (
        _OF_A_STRATUM.sub(lambda found: aliases[found[0]], text),
        {own: name for name, own in aliases.items()},
    )

    def of(node: ast.AST) -> Any:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return float(value)
            case ast.Name(id=name):
                return value_of(names.get(name, name))
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](of(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](of(left), of(right))
            case ast.Call(func=ast.Name(id=name), args=[left, right], keywords=[]) if name in _FUNCTIONS:
                return _FUNCTIONS[name](of(left), of(right))
        raise SyntaxError

    try:
        with np.errstate(all="ignore"):
            return of(ast.parse(plain.strip() if len(text) <= _LONGEST_FORMULA else "", mode="eval").body)
    except SyntaxError, OverflowError:
        raise InputError(f"{key} must be a number or a formula such as '0.5 * beta', not {text!r:.80}.") from None
