"""Calls a user's own step or density from a compiled model.

The user's function is compiled apart, as a C function of a block. The model's code finds its address in `out`.
"""

from types import FunctionType
from typing import Any

from epifit.errors import ModelError
from epifit.fingerprint import Fingerprint, fingerprint
from epifit.kernels.cache import load_module
from epifit.kernels.clock.lowering import Lowered
from epifit.kernels.protocol import MOST_ARGUMENTS, MOST_USER_FUNCTIONS
from epifit.kernels.steppers.own import in_lanes, one_by_one, stops
from epifit.kernels.steppers.own.layout import Layout, layout_of
from epifit.kernels.steppers.own.listing import Listing, Untranslatable
from epifit.language.observations import Custom
from epifit.language.spec import ModelSpec
from epifit.language.user_function import UserFunction


def user_functions(spec: ModelSpec) -> list[UserFunction]:
    densities = [each.law.base.function for each in spec.observations if isinstance(each.law.base, Custom)]
    functions = [function for function in (spec.stepper.function, *densities) if function]
    if len(functions) > MOST_USER_FUNCTIONS or any(function.arity > MOST_ARGUMENTS for function in functions):
        raise ModelError(
            f"A model may have {MOST_USER_FUNCTIONS} functions of its own, of {MOST_ARGUMENTS} arguments each."
        )
    return functions


def _layout(model: Lowered, user: UserFunction) -> Layout | None:
    return layout_of(model) if user is model.declared.stepper.function else None


def _keywords(model: Lowered, user: UserFunction) -> list[str] | None:
    laws = (each.law.base for spec in (model.spec, model.declared) for each in spec.observations)
    law = next((law for law in laws if isinstance(law, Custom) and law.function is user), None)
    return user.keywords([*law.arguments]) if law else None


def wrapper_key(model: Lowered, user: UserFunction) -> Fingerprint:
    """All that a wrapper depends on, so that another step length or other rates need no new one."""
    return fingerprint(user, _layout(model, user), _keywords(model, user))


def lanes_source(
    user: UserFunction, layout: Layout | None, keywords: list[str] | None = None, code: Listing | None = None
) -> str:
    """Raises `Untranslatable` unless the function can run in lanes. If it is at fault, numba will say how."""
    try:
        if layout:
            return in_lanes.step_source(user.function, layout, code or Listing())
        return in_lanes.density_source(user.function, user.arity, keywords)
    except Untranslatable, ModelError:
        raise
    except Exception as error:
        raise Untranslatable("something that cannot be done for 16 at once") from error


def step_failure(model: Lowered, stop: int) -> str:
    """What befell the step function, from the number that its compiled code has left."""
    user, code = model.declared.stepper.function, Listing()
    assert user is not None
    if not stop:
        return f"the step function {user.name!r} left a state that is not finite"
    try:
        lanes_source(user, layout_of(model), code=code)
        places = [*code.places]
    except Untranslatable:
        places = one_by_one.places(user.function)
    return f"the step function {user.name!r} {stops.told(stop, places)}"


def density_failure(law: Custom, observed: float, arguments: dict[str, float]) -> str:
    """The end of a sentence, if the function raises an error for these arguments."""
    found = stops.replayed(law.function, observed, arguments) or one_by_one.replayed(law.function, observed, arguments)
    return f"; its function {law.function.name!r} {found}" if found else ""


def wrapper(model: Lowered, user: UserFunction) -> Any:
    if not isinstance(user.function, FunctionType):
        raise ModelError(
            f"numba cannot compile {user.name!r}, which is not a function made by def or lambda. "
            "Write a def that passes the further arguments itself."
        )
    layout, what = _layout(model, user), f"the function {user.name!r}"
    try:
        source = lanes_source(user, layout, _keywords(model, user))
    except Untranslatable as obstacle:
        what += f", to run a particle at a time because of {obstacle}"
    else:
        return load_module(f"own_{fingerprint(source).digest[:24]}", source, what).run
    if layout:
        return one_by_one.step(user.function, layout, wrapper_key(model, user), what)
    return one_by_one.density(user.function, user.arity, _keywords(model, user), wrapper_key(model, user), what)
