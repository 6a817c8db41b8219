"""How the particle loop calls a compiled model.

A model is three C functions, `initialise`, `advance` and `weigh`, each working on one block of 16
particles. They take the same pointers and return a status:

    x       the block's states, a slot each
    theta   the parameters, a slot each
    row     the data row: the interval's start and end, the covariates, the observations
    seeds   the random generators
    out     16 log-weights from `weigh`, then the fields below
"""

from typing import Any, Literal

import numba
import numpy as np
from numba import types

from epifit.kernels.lanes import LANES, Lanes, bits, inline, lane
from epifit.model.functions import INTERVAL_END, INTERVAL_START
from epifit.model.series import Series
from epifit.model.spec import ModelSpec

Precision = Literal["single", "double"]
DTYPES = {"single": np.float32, "double": np.float64}

OK, NEEDS_DOUBLE, BAD_INITIAL, BAD_DRAW, EMPTY_DRAW, BAD_RATE, RUNAWAY, BAD_OBSERVATION, COLLAPSED = range(9)
FAULT_LANE, FAULT_TIME, FAULT_INDEX, STEPS, EVENTS, OUT_SIZE = range(LANES, LANES + 6)


def entry_point(precision: Precision) -> Any:
    """The decorator of a model's three functions."""
    elements = numba.from_dtype(DTYPES[precision]), types.float64, types.float64, types.uint32, types.float64
    return numba.cfunc(types.int64(*map(types.CPointer, elements)), cache=True, error_model="numpy", _nrt=False)


def row_names(spec: ModelSpec) -> list[str]:
    covariates = [covariate.name for covariate in spec.covariates]
    return [INTERVAL_START.name, INTERVAL_END.name, *covariates, *(each.symbol.name for each in spec.observations)]


def row_table(spec: ModelSpec, series: Series) -> np.ndarray:
    missing = np.full(len(series), np.nan)
    covariates = [series.covariates[covariate.name] for covariate in spec.covariates]
    observed = [series.observed.get(observation.name, missing) for observation in spec.observations]
    return np.ascontiguousarray(np.column_stack([series.starts, series.times, *covariates, *observed]), float)


@inline
def fault(out: Any, status: int, lanes: Lanes, time: Lanes, index: int) -> int:
    """Notes the first faulty lane, whose state the caller has stored, and passes the status on."""
    first = 0
    while first < LANES - 1 and not bits(lanes) >> first & 1:
        first += 1
    out[FAULT_LANE], out[FAULT_TIME], out[FAULT_INDEX] = first, lane(time, first), index
    return status
