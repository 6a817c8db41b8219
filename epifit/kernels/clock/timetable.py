"""Lays a model's data out as the records that its compiled code reads; `protocol` describes them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epifit.kernels import protocol
from epifit.kernels.clock.delaying import bins, closes, closing_time
from epifit.kernels.clock.lowering import Lowered, begins, fires
from epifit.kernels.clock.pieces import SAME_TIME, Pieces, cut, merged, nearest
from epifit.kernels.clock.ticks import bin_ends, check_as_of, check_weekdays
from epifit.kernels.protocol import FIELDS
from epifit.language.functions import INTERVAL_END, INTERVAL_START
from epifit.language.interpolation import at_piece_end
from epifit.language.series import Series
from epifit.language.spec import ModelSpec


@dataclass(frozen=True, eq=False)
class Timetable:
    model: Lowered
    series: Series
    records: np.ndarray

    @cached_property
    def informative(self) -> np.ndarray:
        return self.series.informative(self.model.declared)

    @property
    def pieces(self) -> np.ndarray:
        return self.records[len(self.series) :]

    def piece_scope(self, row: int, piece: int) -> dict[str, float]:
        """What formulas can read in one of a row's pieces."""
        first = row + int(self.records[row, protocol.FIRST_PIECE]) // self.records.shape[1]
        return dict(zip(protocol.row_names(self.model.spec), self.records[first + piece], strict=True))


def lay_out(spec: ModelSpec, series: Series) -> Timetable:
    check_weekdays(spec, series)
    check_as_of(spec, series)
    model = Lowered(spec, tuple(series.periods), tuple(series.range_columns))
    names = protocol.row_names(model.spec)
    units = [_piece_columns(model, series, unit, rows) for unit, rows in enumerate(series.unit_rows)]
    counts = np.bincount(np.concatenate([row for row, _ in units]), minlength=len(series))
    first_pieces = len(series) + np.cumsum(counts) - counts
    rows = series.scope() | {
        FIELDS[protocol.START]: series.starts,
        FIELDS[protocol.END]: series.times,
        FIELDS[protocol.PIECES]: counts,
        FIELDS[protocol.FIRST_PIECE]: (first_pieces - np.arange(len(series))) * len(names),
        FIELDS[protocol.STEP_LENGTH]: np.array([_first_step(columns) for _, columns in units])[series.unit_of_row],
    }
    rows |= {each.symbol.name: series.observed.get(each.name, np.nan) for each in spec.observations}
    rows |= series.range_columns
    parts = [_records(names, len(series), rows), *(_records(names, len(row), columns) for row, columns in units)]
    return Timetable(model, series, np.concatenate(parts))


def _first_step(columns: dict[str, Any]) -> float:
    """For initial values that depend on its length."""
    lengths = columns[FIELDS[protocol.STEP_LENGTH]]
    return float(lengths[np.argmax(lengths > 0)])


def _records(names: list[str], size: int, columns: dict[str, Any]) -> np.ndarray:
    records = np.zeros((size, len(names)))
    for slot, name in enumerate(names):
        records[:, slot] = columns.get(name, 0)
    return records


def _piece_columns(model: Lowered, series: Series, unit: int, rows: slice) -> tuple[np.ndarray, dict[str, Any]]:
    """For one unit: the row that each piece belongs to, and the pieces' columns."""
    spec, times, own_steps = model.declared, series.times[rows], series.timings[unit].steps
    steps = times if own_steps is None else own_steps
    tracks = {covariate.name: series.track(covariate, unit, rows) for covariate in spec.covariates}
    flags = {FIELDS[protocol.OPENS_ROW]: times[:-1]}
    for index, draw in enumerate(spec.draws):
        counts = spec.counts_behind(draw)
        flags[fires(index)] = (tracks[counts[0].name].edges if counts else steps)[:-1]
    flags |= {begins(name): starts[rows][~np.isnan(starts[rows])] for name, starts in series.periods.items()}
    ends = {every: bin_ends(spec, series, rows, every) for every in model.bin_widths}
    flags |= {begins(bins(every)): own for every, own in ends.items()}

    moments = merged(times, np.concatenate(list(flags.values())))
    pieces = cut(spec, moments, np.concatenate([times, *(track.edges for track in tracks.values())]))
    columns = {name: pieces.opens & np.isin(pieces.after, nearest(moments, when)) for name, when in flags.items()}
    columns |= _time_fields(pieces, moments[nearest(moments, steps[:-1])], steps)
    is_last = np.diff(pieces.after, append=-1) != 0  # before the next moment
    for every, own in ends.items():
        columns[closes(every)] = is_last & np.isin(pieces.after + 1, nearest(moments, own))
        columns[closing_time(every)] = moments[pieces.after + 1]
    for name, track in tracks.items():
        columns[name] = track.after(pieces.starts + pieces.lag)
        if track.is_linear:
            columns[at_piece_end(name)] = track.continued(pieces.starts + pieces.lag, pieces.ends + pieces.lag)
    return rows.start + np.searchsorted(times, moments[pieces.after], "right"), columns


def _time_fields(pieces: Pieces, step_moments: np.ndarray, steps: np.ndarray) -> dict[str, np.ndarray]:
    """A step's ends are put a little late, so that rounding cannot move a draw at its end into the next one."""
    step = np.maximum(np.searchsorted(step_moments, pieces.starts, "right") - 1, 0)
    lengths = np.diff(steps)
    ends = steps + SAME_TIME * np.r_[-lengths[0], lengths]  # the first step also holds the start itself
    return {
        FIELDS[protocol.START]: pieces.starts,
        FIELDS[protocol.END]: pieces.ends,
        FIELDS[protocol.STEP_COUNT]: pieces.steps,
        FIELDS[protocol.STEP_LENGTH]: pieces.step_length,
        INTERVAL_START.name: ends[step],
        INTERVAL_END.name: ends[step + 1],
    }
