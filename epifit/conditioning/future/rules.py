"""Goes on with one covariate of one unit, by a rule or from a table. Its past stays as it was."""

from dataclasses import dataclass

import numpy as np

from epifit.conditioning.future.rows import slack_of, spacing_of, times_after
from epifit.conditioning.future.settings import Rule
from epifit.data.clock import on_rows
from epifit.data.spacing import Spacing
from epifit.errors import InputError
from epifit.kernels.clock.pieces import ROUNDED, SAME_TIME
from epifit.language.spec import Covariate
from epifit.language.tracks import Track


@dataclass(frozen=True)
class Known:
    """A covariate as far as the past settles it. `rows` are the last of the past and those ahead.

    `spacing` is that of its own values. One that `is_drawn` says how many events a draw makes in each period.
    """

    covariate: Covariate
    track: Track
    rows: np.ndarray
    spacing: Spacing
    is_by_row: bool
    is_drawn: bool

    @property
    def until(self) -> float:
        return float(self.track.edges[-1])

    def grid(self) -> np.ndarray:
        """The times of the values to come."""
        if self.is_by_row or not self.covariate.counts:
            return self.rows[1:]
        count = np.ceil((self.rows[-1] - self.until) / self.spacing.step) + 1
        times = on_rows(times_after(self.until, max(int(count), 1), self.spacing), self.rows, self.spacing.step * 1e-3)
        return times[: np.searchsorted(times, self.rows[-1]) + 1]

    def followed_by(self, times: np.ndarray, values: np.ndarray) -> Track:
        return Track(np.r_[self.track.edges, times], np.r_[self.track.values, values])


def known_part(
    covariate: Covariate, track: Track, rows: np.ndarray, spacing: Spacing, *, is_by_row: bool, is_drawn: bool
) -> Known:
    """It ends at the last row, unless a count's period is open then: its draw has fired already."""
    if not is_by_row:
        spacing = spacing_of(track.edges, spacing.calendar) if covariate.counts and len(track.edges) > 1 else spacing
        end = max(rows[0], track.edges[-1]) if covariate.counts and not track.is_linear else rows[0]
        edges = track.edges[track.edges < end - SAME_TIME * spacing.step]
        if track.is_linear:
            track = Track(np.r_[edges, end], np.r_[track.values[: len(edges)], track.before(end)])
        else:
            edges = edges[: len(track.values)] if len(edges) else np.array([end - spacing.step])
            track = Track(np.r_[edges, end], track.values[: len(edges)])
    return Known(covariate, track, rows, spacing, is_by_row, is_drawn)


def by_rule(known: Known, rule: Rule, key: str) -> Track:
    if rule.repeat:
        return _repeated(known, _window(known, rule.repeat, f"{key}.repeat"), key)
    times = known.grid()
    if rule.mean:
        values = _means(known, _window(known, rule.mean, f"{key}.mean"), times)
    else:
        values = np.full(len(times), known.track.values[-1] if rule.value is None else rule.value)
    if known.covariate.counts:
        if values[0] < 0:
            raise InputError(f"{key} is {values[0]:g}, but {known.covariate.name!r} is a count.")
        # Rounding the running total keeps the counts whole and their mean right.
        values = np.diff(np.floor(np.cumsum(values) + 0.5), prepend=0)
    return known.followed_by(times, values)


def from_table(known: Known, read: Track, where: str) -> Track:
    """`read` must reach over the rows ahead."""
    is_later = read.edges > known.until + ROUNDED * min(known.spacing.step, np.diff(known.rows).min())
    times = read.edges[is_later]
    if not len(times):
        return known.track
    if known.covariate.counts and not read.is_linear:
        lengths = np.diff(read.edges)[is_later[1:]]
        is_alike = np.abs(lengths - known.spacing.step) <= slack_of(known.spacing)
        is_joined = np.abs(read.edges - known.until).min() <= ROUNDED * known.spacing.step
        if not (is_joined and (is_alike.all() or (known.is_drawn and not known.is_by_row))):
            since = known.spacing.calendar.label(known.until)
            raise InputError(f"{where} holds counts, so it needs a value for every {known.spacing} after {since}.")
    return known.followed_by(times, read.before(times))


def _window(known: Known, period: float | str, key: str) -> float:
    length, held = known.spacing.calendar.length(period, key), known.until - known.track.edges[0]
    if length > held + slack_of(known.spacing):
        raise InputError(f"{key} looks back over a time of {length:g}, but the covariate is known for only {held:g}.")
    rows = round(length / known.spacing.step)
    if known.spacing.months and rows and abs(length - rows * known.spacing.step) <= slack_of(known.spacing):
        ordinal = known.spacing.ordinals(np.array([known.until]))
        length = float((ordinal - known.spacing.months.moved(ordinal, -rows))[0]) / known.spacing.calendar.days
    return min(length, held)


def _means(known: Known, length: float, times: np.ndarray) -> np.ndarray:
    """Over time. What a draw takes is an amount, which is in proportion to its period."""
    track, first = known.track, known.until - length
    edges = np.r_[first, track.edges[track.edges > first + SAME_TIME * length]]
    middles, lengths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    if not known.is_drawn:
        return np.full(len(times), np.average(track.before(middles), weights=lengths))
    rates = Track(track.edges, track.values / np.diff(track.edges)).before(middles)
    return np.asarray(np.average(rates, weights=lengths) * np.diff(times, prepend=known.until))


def _repeated(known: Known, length: float, key: str) -> Track:
    track, slack = known.track, ROUNDED * min(known.spacing.step, length)
    recent = track.edges[track.edges > known.until - length + slack]
    if not (known.is_by_row or known.covariate.counts):
        rounds = np.arange(1, np.ceil((known.rows[-1] - known.until) / length) + 1)
        times = on_rows((rounds[:, None] * length + recent).ravel(), known.rows, slack)
        return known.followed_by(times, np.tile(track.before(recent), len(rounds)))
    lengths = np.diff(recent, prepend=known.until - length)
    if (np.abs(lengths - known.spacing.step) > 2 * slack_of(known.spacing)).any():
        raise InputError(
            f"{key}.repeat is {length:g}, but that time does not hold a whole number of values that are "
            f"{known.spacing} apart. Give another length, or take their mean."
        )
    times = known.grid()
    return known.followed_by(times, np.resize(track.values[-len(recent) :], len(times)))


def worded(rule: Rule, unit: str | None) -> str:
    """What follows "It assumes NAME"."""
    if not (period := rule.mean or rule.repeat):
        return "held at the last value" if rule.last else f"held at {rule.value:,.10g}"
    length = period if isinstance(period, str) else f"{period:g} {unit or 'time unit'}{'s' * (period != 1)}"
    length = length.removeprefix("1 ")
    return f"held at the mean of the last {length}" if rule.mean else f"as in the last {length}"
