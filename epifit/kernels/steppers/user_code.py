"""Calls a user's own step or density from a compiled model.

The user's function is compiled in each process, inside a wrapper that loops over the lanes. The
model's code, which is cached, finds the wrapper's address in `out`.
"""

from typing import Any

import numba
import numpy as np
import sympy
from numba import types
from numba.core.errors import NumbaError
from numba.np.unsafe.ndarray import to_fixed_tuple

from epifit.errors import ModelError
from epifit.fingerprint import Fingerprint, fingerprint
from epifit.kernels.clock.lowering import Lowered
from epifit.kernels.protocol import (
    BAD_STEP,
    CALL_AREA,
    FAULT_LANE,
    FAULT_TIME,
    FIELDS,
    MOST_ARGUMENTS,
    MOST_USER_FUNCTIONS,
    OK,
    OPENS_ROW,
    START,
    STEP_COUNT,
    STEP_LENGTH,
    STEPS,
    entry_point,
    row_names,
)
from epifit.kernels.samplers.streams import load_generators, next_words, store_generators
from epifit.kernels.vectors.lanes import LANES, lane
from epifit.language.functions import opened
from epifit.language.interpolation import at_piece_end
from epifit.language.observations import Custom
from epifit.language.spec import ModelSpec
from epifit.language.user_function import UserFunction


def user_functions(spec: ModelSpec) -> list[UserFunction]:
    densities = [each.law.function for each in spec.observations if isinstance(each.law, Custom)]
    functions = [function for function in (spec.stepper.function, *densities) if function]
    if len(functions) > MOST_USER_FUNCTIONS or any(function.arity > MOST_ARGUMENTS for function in functions):
        raise ModelError(
            f"A model may have {MOST_USER_FUNCTIONS} functions of its own, of {MOST_ARGUMENTS} arguments each."
        )
    return functions


def wrapper_key(model: Lowered, user: UserFunction) -> Fingerprint:
    """All that a wrapper depends on, so that another step length or other rates need no new one."""
    spec = model.declared
    layout = spec.state_names, [*spec.defaults], spec.covariates, spec.stepper.solved
    return fingerprint(user, user is spec.stepper.function and layout)


def wrapper(model: Lowered, user: UserFunction) -> Any:
    return _step(model, user) if user is model.declared.stepper.function else _density(user)


def _compile(user: UserFunction, signature: Any) -> Any:
    try:
        return numba.njit(signature, error_model="numpy")(user.function)
    except (NumbaError, KeyError) as error:
        cause = " ".join(str(error).split("\n\nDuring:")[0].splitlines()[1:8]) or str(error)
        raise ModelError(f"numba cannot compile the function {user.name!r}: {' '.join(cause.split())[:500]}") from None


def _density(user: UserFunction) -> Any:
    arity = user.arity
    density = _compile(user, types.float64(*[types.float64] * arity))

    def weigh(x: Any, theta: Any, row: Any, seeds: Any, out: Any) -> int:
        arguments = np.empty(arity)
        for index in range(LANES):
            for slot in range(arity):
                arguments[slot] = out[CALL_AREA + slot * LANES + index]
            out[index] = np.nan  # stays if the function raises
            try:
                out[index] = density(*to_fixed_tuple(arguments, arity))
            except Exception:
                continue
        return OK

    return entry_point("double", for_user=True)(weigh)


def _solver(spec: ModelSpec) -> Any:
    """From the parameters' values, that of the name which the stepper has solved for."""
    values, formula = sympy.IndexedBase("values"), spec.stepper.solved[1] if spec.stepper.solved else sympy.Float(0)
    formula = opened(formula).xreplace({sympy.Symbol(name): values[slot] for slot, name in enumerate(spec.defaults)})
    functions = {"Minimum": min, "Maximum": max}
    return numba.njit(error_model="numpy")(sympy.lambdify([values], formula, [functions, "math"]))


def _step(model: Lowered, user: UserFunction) -> Any:
    spec, names = model.declared, row_names(model.spec)
    inputs = [*spec.defaults, *(covariate.name for covariate in spec.covariates)]
    inputs.append(spec.stepper.solved[0] if spec.stepper.solved else "nothing solved")
    state_type, input_type = (np.dtype([(name, float) for name in names]) for names in (spec.state_names, inputs))
    solver = _solver(spec)
    step = _compile(user, (numba.from_dtype(state_type), numba.from_dtype(input_type), types.float64, types.float64))
    states, parameters, covariates = len(spec.states), len(spec.parameters), len(spec.covariates)
    # For each interpolated covariate: its place in `p`, and those of its line's two ends in the record.
    lines = np.array(
        [
            (inputs.index(each.name), names.index(each.name), names.index(at_piece_end(each.name)))
            for each in spec.covariates
            if each.interpolate
        ],
        np.int64,
    ).reshape(-1, 3)
    first_covariate = len(FIELDS)

    def advance(x: Any, theta: Any, row: Any, seeds: Any, out: Any) -> int:
        if row[OPENS_ROW]:
            rng, words = next_words(load_generators(seeds))
            store_generators(seeds, rng)
            np.random.seed(lane(words, 0))
        steps, dt = int(row[STEP_COUNT]), row[STEP_LENGTH]
        if not steps:
            return OK
        state, given = np.zeros(1, state_type), np.zeros(1, input_type)
        state_values, given_values = state.view(np.float64), given.view(np.float64)
        out[STEPS] += steps * LANES
        for index in range(LANES):
            for slot in range(states):
                state_values[slot] = x[slot * LANES + index]
            for slot in range(parameters):
                given_values[slot] = theta[slot * LANES + index]
            for slot in range(covariates):
                given_values[parameters + slot] = row[first_covariate + slot]
            given_values[-1] = solver(given_values)
            out[FAULT_LANE], out[FAULT_TIME], failed = index, row[START], False
            try:
                for number in range(steps):
                    for line in range(len(lines)):
                        start, end = row[lines[line, 1]], row[lines[line, 2]]
                        given_values[lines[line, 0]] = start + (end - start) * (number / steps)
                    step(state[0], given[0], row[START] + number * dt, dt)
            except Exception:
                failed = True
            if failed or not np.isfinite(state_values.sum()):
                return BAD_STEP
            for slot in range(states):
                x[slot * LANES + index] = state_values[slot]
        return OK

    return entry_point("double", for_user=True)(advance)
