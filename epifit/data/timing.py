"""Gathers a model's covariates, and checks them against the steps at which its draws fire."""

from collections.abc import Mapping

import numpy as np

from epifit.cautions import Caution
from epifit.data.clock import Run
from epifit.data.covariates import Column, Read, read_column
from epifit.data.landmarks import landmark
from epifit.errors import InputError, suggest
from epifit.language.evaluate import names_in
from epifit.language.series import Timing
from epifit.language.spec import Draw, ModelSpec

Arrays = dict[str, np.ndarray]


def read_timing(
    spec: ModelSpec, run: Run, steps: np.ndarray | None, columns: Mapping[str, Column], warnings: list[Caution]
) -> tuple[Timing, Arrays, Arrays]:
    """The timing, the covariates by row, and the rows in which the data's own table leaves one blank."""
    for name in run.data.extend:
        if name not in columns:
            raise InputError(f"data.extend: model {spec.name!r} has no covariate {name!r}. {suggest(name, columns)}")
    at_start = names_in(*(state.initial for state in spec.states))
    read = {name: read_column(column, run, name in at_start, warnings) for name, column in columns.items()}
    for draw in spec.draws:
        warnings += _draw_warnings(spec, draw, run, run.rows if steps is None else steps, read)
    by_row = {
        each.name: _pinned(*each.pinned, read, run) if each.pinned else read[each.name].at_rows
        for each in spec.covariates
    }
    tracks = {name: each.track for name, each in read.items() if not np.array_equal(_edges(each, run), run.rows)}
    blank = {name: ~each.is_given for name, each in read.items() if columns[name].section is None}
    return Timing(steps, tracks), by_row, blank


def _edges(read: Read, run: Run) -> np.ndarray:
    """Those that bear on the run."""
    edges = read.track.edges
    return edges[max(np.searchsorted(edges, run.rows[0], "right") - 1, 0) : np.searchsorted(edges, run.rows[-1]) + 1]


def _pinned(name: str, time: float, read: Mapping[str, Read], run: Run) -> np.ndarray:
    if (found := landmark(name, time, run)) is not None:
        return np.full(len(run.rows), float(found))
    label, (start, end) = run.calendar.label, run.rows[[0, -1]]
    if not start <= time <= end:
        raise InputError(f"R0 needs {name!r} on {label(time)}, but the model runs from {label(start)} to {label(end)}.")
    return np.full(len(run.rows), read[name].track.before(time))


def _draw_warnings(spec: ModelSpec, draw: Draw, run: Run, steps: np.ndarray, read: Mapping[str, Read]) -> list[Caution]:
    """Where a count comes from a covariate with times of its own, it could be an amount a step or a total."""
    counts = [each.name for each in spec.counts_behind(draw)]
    for name in counts[1:]:
        if not np.array_equal(_edges(read[name], run), _edges(read[counts[0]], run)):
            raise InputError(f"{draw.name!r} takes its count from {counts[0]!r} and {name!r}, whose times differ.")
    for name in counts[:1] or sorted(names_in(draw.count) & read.keys()):
        edges = _edges(read[name], run)
        if draw.is_timed or read[name].track.is_linear or np.array_equal(edges[:-1], steps[:-1]):
            continue
        what = (
            "once for each value, at the start of its period, because those are counts. To spread them "
            "over their periods, give a value for every step"
            if counts
            else "at every step, with the value then in force. If the values are totals, declare counts=True"
        )
        return [
            Caution(
                "draw_timing",
                f"The values of {name!r} do not come once a step of the model. {draw.name!r} fires {what}.",
            )
        ]
    return []
