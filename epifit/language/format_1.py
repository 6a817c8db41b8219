"""The hash by which format 1 knew a declared model. It serves only to recognise what that release stored."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import sympy

from epifit.language.functions import Grouped, opened
from epifit.language.observations import Custom, Law
from epifit.language.spec import ModelSpec


def format_1_digest(spec: ModelSpec) -> str | None:
    """None for a model with a user's function, of which that hash missed too much to be trusted.

    None too with an interpolated covariate, which that release declared otherwise.
    """
    if any(covariate.interpolate for covariate in spec.covariates):
        return None
    if spec.stepper.function or any(isinstance(each.law.base, Custom) for each in spec.observations):
        return None
    return hashlib.sha256(_written((spec,)).encode()).hexdigest()


def _written(part: Any) -> str:
    if isinstance(part, sympy.Expr):
        if part.has(Grouped):  # that release let sympy open them
            return _written(opened(part))
        if part.is_Atom:
            return repr(part.name) if part.is_Symbol else repr(complex(part))
        return f"{part.func.__name__}{_written(part.args)}"
    if isinstance(part, Law):
        return f"{type(part).__name__}{_written(vars(part))}"
    if dataclasses.is_dataclass(part):
        values = {field: getattr(part, field.name) for field in dataclasses.fields(part)}
        return _written({field.name: value for field, value in values.items() if value != field.default})
    if isinstance(part, Mapping):
        return _written(list(part.items()))
    return f"({','.join(map(_written, part))})" if isinstance(part, tuple | list) else repr(part)
