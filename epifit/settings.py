"""What every part of a job file shares: strict keys, numbers or dates, and paths relative to the file."""

import ast
import datetime
import math
import numbers
import operator
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeGuard

import pydantic
from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, ValidationInfo

from epifit import limits
from epifit.errors import InputError, suggest


class Settings(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(
        extra="forbid",
        validate_default=True,
        frozen=True,
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        protected_namespaces=(),
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given if isinstance(given, Mapping) else ():
            if key not in known:
                raise ValueError(f"unknown key {key!r}. {suggest(str(key), known)}")
        return given


def validated[S: Settings](kind: type[S], given: Any, label: str, folder: Path | None = None) -> S:
    try:
        return kind.model_validate(given, context={"folder": folder or Path.cwd()})
    except pydantic.ValidationError as error:
        problems = []
        for problem in error.errors():
            key = ".".join(map(str, problem["loc"]))
            cause = problem["msg"].removeprefix("Value error, ")
            if problem["type"] not in ("value_error", "missing"):
                cause += f", not {problem['input']!r:.80}"
            problems.append(f"{label}: {key + ': ' if key else ''}{cause}")
        raise InputError("\n".join(problems)) from None


_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def _calculate(node: ast.AST) -> float:
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return float(value)
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_calculate(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_calculate(left), _calculate(right))
    raise ValueError


def number_or_date(given: object) -> float | datetime.date:
    """Text may be an ISO date or arithmetic on numbers, such as "1/3.4". It is parsed, never evaluated."""
    try:
        if isinstance(given, str) and len(given) <= 200:
            is_date = (
                given.strip()[:1].isdigit()
                and (given.count("-") == 2 or given.count("/") == 2)
                and " " not in given.strip()
            )
            if is_date:
                return datetime.date.fromisoformat(given.strip())
            given = _calculate(ast.parse(given.strip(), mode="eval").body)
        if isinstance(given, datetime.datetime):
            if given.time() == datetime.time():
                return given.date()
        elif isinstance(given, datetime.date):
            return given
        elif is_number(given):
            return float(given)
    except ValueError, SyntaxError, ArithmeticError:
        pass
    raise ValueError(f"must be a number, arithmetic such as '1/7', or a date such as 2020-03-11, not {given!r:.80}")


def is_number(given: object) -> TypeGuard[float]:
    return isinstance(given, numbers.Real) and not isinstance(given, bool) and math.isfinite(given)


def number_date_or_label(given: object) -> float | datetime.date | str:
    try:
        return number_or_date(given)
    except ValueError:
        if isinstance(given, str):
            return given
        raise


def _existing_file(given: object, info: ValidationInfo) -> Path:
    if not isinstance(given, str | Path):
        raise ValueError(f"must be a file's path, not {given!r:.80}")
    folder = Path((info.context or {}).get("folder", Path.cwd()))
    path = folder / Path(given).expanduser()
    if not path.exists() and (as_on_windows := folder / str(given).replace("\\", "/")).exists():
        path = as_on_windows
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    return path.resolve()


def _summary_file(given: object, info: ValidationInfo) -> Path:
    folder = Path((info.context or {}).get("folder", Path.cwd()))
    is_folder = isinstance(given, str | Path) and (folder / Path(given).expanduser()).is_dir()
    return _existing_file(Path(str(given)) / "summary.json" if is_folder else given, info)


def _as_list(given: object) -> object:
    return [given] if isinstance(given, str) else given


def _not_a_flag(given: object) -> object:
    if isinstance(given, bool):
        raise ValueError(f"must be a number, not {str(given).lower()}")
    return given


Number = Annotated[float | datetime.date, PlainValidator(number_or_date), PlainSerializer(lambda value: value)]
Setting = Annotated[
    float | datetime.date | str, PlainValidator(number_date_or_label), PlainSerializer(lambda value: value)
]
"""A parameter's value. Only a parameter declared as a choice takes a label."""
InputFile = Annotated[Path, PlainValidator(_existing_file), PlainSerializer(lambda value: value)]
SummaryFile = Annotated[Path, PlainValidator(_summary_file), PlainSerializer(lambda value: value)]
"""A result folder, or its summary."""
Names = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
Count = Annotated[int, Field(ge=1, le=limits.STARTS), BeforeValidator(_not_a_flag)]
Particles = Annotated[int, Field(ge=1, le=limits.PARTICLES), BeforeValidator(_not_a_flag)]
Positive = Annotated[float, Field(gt=0)]
Fraction = Annotated[float, Field(gt=0, le=1)]
Level = Annotated[float, Field(gt=0, lt=1)]


def map_files(dumped: Any, change: Callable[[Path], Any]) -> Any:
    """Dumped settings with each file replaced."""
    if isinstance(dumped, Path):
        return change(dumped)
    if isinstance(dumped, Mapping):
        return {key: map_files(value, change) for key, value in dumped.items()}
    return [map_files(item, change) for item in dumped] if isinstance(dumped, list | tuple) else dumped


def flatten(dumped: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested settings as dotted keys."""
    for key, value in dumped.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
