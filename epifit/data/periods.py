"""The period that each value of an observed column covers."""

from itertools import pairwise

import numpy as np

from epifit.cautions import Caution
from epifit.data.clock import Run, on_rows
from epifit.data.form import toml_key
from epifit.data.ordering import usual_spacing
from epifit.data.section import SPAN, DataSection
from epifit.data.timeline import Timeline, length_of
from epifit.errors import InputError, suggest
from epifit.kernels.clock.pieces import ROUNDED
from epifit.language.calendar import Calendar
from epifit.language.spec import ModelSpec

# Months differ in length by less than this.
_CLEARLY_SHORTER = 0.75


def counted_columns(spec: ModelSpec) -> list[str]:
    """Those whose laws read a counter of a period."""
    return [each.name for each in spec.observations if spec.period_counters(each.law.arguments.values())]


def stated_covers(
    spec: ModelSpec, data: DataSection, calendar: Calendar, dated: bool, warnings: list[Caution]
) -> dict[str, float | None]:
    """For the counted columns of which the job says it: a length, or None for all the time since the value before."""
    counted, constant = counted_columns(spec), [each.name for each in spec.covariates if not each.interpolate]
    known = [each.name for each in spec.observations] + [each.name for each in spec.covariates]
    for name in data.covers:
        if name not in known:
            raise InputError(f"data.covers: model {spec.name!r} has no column {name!r}. {suggest(name, known)}")
        if name not in (*counted, *constant):
            warnings.append(
                Caution(
                    "covers_unused",
                    f"data.covers.{name} has no effect: the model takes {name!r} at a moment, not over a period. "
                    "Remove the key or, if the values are totals, have the model observe a counter.",
                )
            )
    return {
        name: None if cover == SPAN else length_of(cover, calendar, dated, f"data.covers.{name}")
        for name in counted
        if (cover := data.cover(name)) is not None
    }


def ask_what_is_covered(line: Timeline, data: DataSection, name: str, is_step_given: bool) -> None:
    """For a counted column of which the job says nothing. It covers one step, unless its rows suggest otherwise."""
    has_value = line.table.has_values(name)
    rows, times = np.flatnonzero(has_value), line.times[has_value]
    if len(rows) < 2:
        return
    is_answered = is_step_given and data.gaps == "missing" and (has_value | line.is_blank).all()
    if np.diff(rows).min() > 1 and np.diff(times).min() > 1.5 * line.step and not is_answered:
        spacing = usual_spacing(times)
        total = f"{spacing:.10g}" if np.ptp(np.diff(times)) <= ROUNDED * line.step else f'"{SPAN}"'
        key = toml_key(name)
        raise InputError(
            f"{line.table.label}: {name!r} has a value only every {np.median(np.diff(rows)):.0f} rows. "
            f"Under [data], say what each covers: covers = {{ {key} = {total} }} for a total since the value "
            f"before, or covers = {{ {key} = {line.step:.10g} }} for its own row alone."
        )
    if (
        not is_step_given
        and data.gaps == "missing"
        and (least := np.diff(line.times).min()) < _CLEARLY_SHORTER * line.step
    ):
        raise InputError(
            f"{line.table.label}: most rows are at least {line.step:g} apart, but some only {least:g}. "
            f"Set data.step to the time that each value of {name!r} covers."
        )


def lost_period_warnings(line: Timeline, counted: list[str], data: DataSection) -> list[Caution]:
    """A row that is named for its week or month is seldom meant to hold those that are missing before it."""
    period = line.whole.period or ("month" if line.spacing.months else None)
    if not (counted and data.gaps == SPAN and period and (gap := line.first_gap())):
        return []
    text = (
        f'{gap} With data.gaps = "span", that row is taken to count all the time since the one before. If it counts '
        f'only its own {period}, set data.gaps = "missing".'
    )
    return [Caution("period_assumed", text)]


def read_periods(
    run: Run, name: str, cover: float | None, values: np.ndarray | None, warnings: list[Caution]
) -> np.ndarray:
    """The starts of a column's periods. A value whose period begins before the model does is struck from `values`."""
    values = np.full(len(run.rows), np.nan) if values is None else values
    has_value = ~np.isnan(values)
    starts = _period_starts(run.rows, has_value, cover, run.step, run.calendar, name)
    _strike_early_values(run, name, starts, values, warnings)
    lengths = (run.rows - starts)[has_value & ~np.isnan(starts)]
    if len(lengths) > 2 and not _CLEARLY_SHORTER * lengths[1:].min() <= lengths[0] <= 1.5 * lengths[1:].max():
        warnings.append(
            Caution(
                "period_assumed",
                f"The first value of {name!r} is taken to cover all the {lengths[0]:g} since the start, unlike the "
                f"others. If it does not, give their length as data.covers.{name}.",
            )
        )
    return starts


def default_periods(run: Run, name: str, values: np.ndarray | None, warnings: list[Caution]) -> np.ndarray:
    """As `read_periods`, for a column that covers its rows. The start may cut the first of them short."""
    starts, lengths = np.r_[np.nan, run.rows[:-1]], np.diff(run.rows)
    usual = (
        run.rows[1] - run.spacing.before(run.rows[1:2])[0] if run.spacing.months else lengths[1:].min(initial=run.step)
    )
    if lengths[0] < (1 - ROUNDED) * usual:
        starts[1] = np.nan
        if values is not None:
            _strike_early_values(run, name, starts, values, warnings)
    return starts


def _strike_early_values(run: Run, name: str, starts: np.ndarray, values: np.ndarray, warnings: list[Caution]) -> None:
    label = run.calendar.label
    for row in np.flatnonzero((~np.isnan(values) & np.isnan(starts))[1:]) + 1:
        warnings.append(
            Caution(
                "value_before_start",
                f"The {name!r} of {label(run.rows[row])} covers time before the start, {label(run.rows[0])}, and is "
                "not fitted. To fit it, set data.start earlier; or, if nothing happened before, "
                f"data.covers.{name} to 'span'.",
            )
        )
        values[row] = np.nan


def _period_starts(
    rows: np.ndarray, has_value: np.ndarray, cover: float | None, step: float, calendar: Calendar, name: str
) -> np.ndarray:
    """By row, when the period that ends there began; NaN where none does, or it began before the first row.

    Periods are also laid over the rows without values, wherever they fit, so that those can be simulated.
    """
    valued, starts = (np.flatnonzero(has_value[1:]) + 1).tolist(), np.full(len(rows), np.nan)
    if cover is None:
        last = valued[-1] if len(valued) else 0
        ends = np.arange(1, len(rows)) if last == len(valued) else np.array(valued)
        starts[ends] = rows[np.r_[0, ends[:-1]]]
        return starts
    begun = on_rows(rows - cover, rows, min(step, cover))
    for earlier, later in pairwise(valued):
        if begun[later] < rows[earlier]:
            raise InputError(
                f"data.covers.{name} is {cover:g}, but {name!r} has values on {calendar.label(rows[earlier])} and on "
                f"{calendar.label(rows[later])}. Periods that overlap would count the same events twice: keep only "
                f"values that are {cover:g} apart."
            )
    row_at = {time: row for row, time in enumerate(rows)}
    for earlier, later in pairwise([0, *valued]):
        while later and begun[later] >= rows[earlier]:
            starts[later], later = begun[later], row_at.get(begun[later], 0)
    reached = rows[valued[-1] if len(valued) else 0]
    for later in np.flatnonzero(rows > reached).tolist():
        if begun[later] >= reached:
            starts[later], reached = begun[later], rows[later]
    return starts
