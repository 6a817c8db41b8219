"""How the particle loop calls a compiled model.

A model is three C functions, `initialise`, `advance` and `weigh`, each working on one block of 16
particles. They take the same pointers and return a status:

    x       the block's states, a slot each
    theta   the parameters, a slot each
    row     a record of the timetable: the fields below, the covariates, the observations
    seeds   the random generators
    out     16 log-weights from `weigh`, then the fields below, then the stepper's own workspace

A model with requirements has a fourth, `admit`, which puts 1 in `out` for each particle whose
parameters meet them, and 0 for the others.

The timetable has a record for each row of the data, and then for each piece of time. `advance` is
given a row's record, and runs through that row's pieces.
"""

from typing import Any, Literal

import numba
import numpy as np
from numba import types
from numba.core.compiler import Compiler

from epifit.kernels.vectors.lanes import LANES, Lanes, bits, inline, lane
from epifit.language.functions import INTERVAL_END, INTERVAL_START, JUST_BEFORE
from epifit.language.interpolation import PIECE_END, PIECE_START
from epifit.language.spec import ModelSpec

Precision = Literal["single", "double"]
DTYPES = {"single": np.float32, "double": np.float64}

OK, PAUSED, COLLAPSED, NEEDS_DOUBLE, RUNAWAY, TOO_MANY_STEPS = range(6)
BAD_INITIAL, BAD_DRAW, EMPTY_DRAW, BAD_RATE, BAD_STEP, BAD_OBSERVATION = range(6, 12)
FAULT_LANE, FAULT_TIME, FAULT_INDEX, STEPS, EVENTS = range(LANES, LANES + 5)

# Where a block stopped: the piece, the stage within it, and in the slot CLOCKS each lane's time.
# While RESUMING is set, the next call goes on from there.
PIECE, STAGE, RESUMING = range(EVENTS + 1, EVENTS + 4)
CLOCKS = 2

# A row has so many PIECES, the first of them so many elements further on. A piece has so many steps of a length.
START, END, PIECES, FIRST_PIECE, OPENS_ROW, STEP_COUNT, STEP_LENGTH = range(7)
FIELDS = (
    PIECE_START.name,
    PIECE_END.name,
    *(f"field\t{field}" for field in range(PIECES, STEP_LENGTH + 1)),
    INTERVAL_START.name,
    INTERVAL_END.name,
    JUST_BEFORE.name,
)

# For users' own functions: their addresses, and a slot for each argument of a density.
MOST_USER_FUNCTIONS = MOST_ARGUMENTS = 16
ADDRESSES = (CLOCKS + 1) * LANES
CALL_AREA = ADDRESSES + MOST_USER_FUNCTIONS

# Arguments of log Γ that `weigh` has met, each followed by its value.
KEPT, KEPT_VALUES = CALL_AREA + MOST_ARGUMENTS * LANES, 256
WORKSPACE = KEPT + 2 * KEPT_VALUES


class _Relinking(Compiler):
    """Makes a cached C function first load the code that it calls by name, as numba does for its other functions."""

    def compile_extra(self, func: Any) -> Any:
        result = super().compile_extra(func)
        # Not a copy: the set is filled later, when the library is linked.
        return result._replace(reload_init=result.library._reload_init)


def entry_point(precision: Precision) -> Any:
    """The decorator of a model's three functions."""
    elements = numba.from_dtype(DTYPES[precision]), types.float64, types.float64, types.uint32, types.float64
    return numba.cfunc(
        types.int64(*map(types.CPointer, elements)),
        cache=True,
        error_model="numpy",
        _nrt=False,
        pipeline_class=_Relinking,
    )


def row_names(spec: ModelSpec) -> list[str]:
    covariates = [covariate.name for covariate in spec.covariates]
    return [*FIELDS, *covariates, *(each.symbol.name for each in spec.observations)]


@inline
def fault(out: Any, status: int, lanes: Lanes, time: Lanes, index: int) -> int:
    """Notes the first faulty lane, whose state the caller has stored, and passes the status on."""
    first = 0
    while first < LANES - 1 and not bits(lanes) >> first & 1:
        first += 1
    out[FAULT_LANE], out[FAULT_TIME], out[FAULT_INDEX] = first, lane(time, first), index
    return status
