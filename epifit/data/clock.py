"""Places a model's rows and steps in time, whichever rows the table happens to have."""

from dataclasses import dataclass

import numpy as np

from epifit import limits
from epifit.cautions import Caution
from epifit.data.section import DataSection
from epifit.data.spacing import Spacing
from epifit.data.timeline import Timeline, is_whole
from epifit.errors import InputError
from epifit.kernels.clock.pieces import ROUNDED, nearest
from epifit.language.calendar import Calendar

_MOST_ADDED_ROWS = 10_000
_NEAR = 0.2


@dataclass(frozen=True)
class Run:
    """The model's rows, and what places them."""

    rows: np.ndarray
    spacing: Spacing
    data: DataSection
    last_value: float | None = None
    """The time of the last observed value in the whole table, which `data.end` does not move."""

    @property
    def step(self) -> float:
        return self.spacing.step

    @property
    def calendar(self) -> Calendar:
        return self.spacing.calendar


def without_idle_blanks(line: Timeline, *, is_span: bool, has_covariates: bool) -> Timeline:
    """A blank row is kept only where the model would have had a row anyway, or where it prolongs the run."""
    filled = line.times[~line.is_blank]
    following = filled[np.minimum(np.searchsorted(filled, line.times), len(filled) - 1)]
    is_inner = (line.times > filled[0]) & (line.times < filled[-1])
    is_idle = ~_stands_for_a_step(line, filled, following) & (line.spacing.months is None)
    is_idle |= (is_span & (line.times < filled[-1])) | (has_covariates & ~is_inner)
    return line.keep(~(line.is_blank & is_idle))


def _stands_for_a_step(line: Timeline, filled: np.ndarray, following: np.ndarray) -> np.ndarray:
    """Several rows may be the same step but for rounding. A filled one then stands for it, or else the nearest."""
    steps = (following - line.times) / line.step
    whole = np.rint(steps)
    apart = (following - filled[np.maximum(np.searchsorted(filled, line.times) - 1, 0)]) / line.step
    is_filled = (whole == 0) | (is_whole(apart) & (np.rint(apart) == whole))
    by_nearness = np.argsort(np.abs(steps - whole), kind="stable")
    firsts = np.unique(np.c_[following, whole][by_nearness], axis=0, return_index=True)[1]
    return np.asarray(is_whole(steps) & ~is_filled & np.isin(np.arange(len(steps)), by_nearness[firsts]))


def with_unobserved_rows(times: np.ndarray, spacing: Spacing) -> np.ndarray:
    """Adds a row for every step that has none or, if that is very many, for the last step before each."""
    step = spacing.step
    if spacing.months:
        return np.union1d(times, on_rows(spacing.between(times[-1], times[0], times[-1]), times, step * 1e-3))
    missing = np.maximum(np.ceil(np.diff(times) / step - 1 - ROUNDED), 0)
    missing -= is_whole(np.diff(times) / step) & (missing == np.rint(np.diff(times) / step)) & (missing > 0)
    if missing.sum() > _MOST_ADDED_ROWS:
        missing = np.minimum(missing, 1)
    gaps = np.flatnonzero(missing)
    return np.sort(np.concatenate([times, *(times[gap + 1] - step * np.arange(1, missing[gap] + 1) for gap in gaps)]))


def model_steps(rows: np.ndarray, anchors: np.ndarray, own_step: float | None, step: float) -> np.ndarray | None:
    """When each of the model's steps begins and the last ends, or None if they are the rows.

    The model's own steps run on from the start. Otherwise those of the data fit between the `anchors`.
    """
    length = own_step or step
    if (count := np.ceil((rows[-1] - rows[0]) / length - ROUNDED)) > limits.MODEL_STEPS:
        raise InputError(
            f"In steps of {length:g}, the model would take {count:,.0f}; the limit is {limits.MODEL_STEPS:,}."
        )
    if own_step:
        steps = rows[0] + own_step * np.arange(max(count, 1) + 1)
    else:
        counts = np.r_[0, np.cumsum(np.maximum(np.rint(np.diff(anchors) / step), 1))]
        steps = np.interp(np.arange(counts[-1] + 1), counts, anchors)
    steps = on_rows(steps, rows, min(length, step))
    return None if np.array_equal(steps, rows) else steps


def near_miss_warnings(times: np.ndarray, own_step: float, has_draws: bool) -> list[Caution]:
    """For rows that are nearly a whole number of steps apart, of which one then gains or loses a step."""
    steps = (times[1:] - times[0]) / own_step
    meant = np.rint(np.diff(steps))
    if not (np.abs(np.diff(steps) - meant) < _NEAR).all() or not meant.all():
        return []
    counts = [np.floor(steps + ROUNDED), *[np.ceil(steps - ROUNDED)] * has_draws]
    if all(np.array_equal(np.diff(each), meant) for each in counts):
        return []
    return [
        Caution(
            "step_mismatch",
            f"The rows are nearly a whole number of the model's steps of {own_step:.6g} apart, but not quite: "
            f"{np.mean(np.diff(times[1:]) / meant):.6g} would fit. Some rows get a step too many or too few. Change "
            "the step or, if the times were rounded, give more digits.",
        )
    ]


def on_rows(times: np.ndarray, rows: np.ndarray, step: float) -> np.ndarray:
    """Each time, or the row that differs from it only by rounding."""
    closest = rows[nearest(rows, times)]
    return np.where(np.abs(closest - times) <= ROUNDED * step, closest, times)
