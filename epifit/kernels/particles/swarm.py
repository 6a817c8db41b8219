"""A swarm of particles: the buffers of the compiled loop, and the way Python drives it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epifit import limits
from epifit.errors import InputError
from epifit.kernels import protocol
from epifit.kernels.clock.timetable import Timetable
from epifit.kernels.codegen.module import is_sparse
from epifit.kernels.particles.faults import Fault, explain
from epifit.kernels.particles.loop import BLOCK, CURSOR_SIZE, RESAMPLED, ROW, SIDE, Buffers
from epifit.kernels.particles.program import particle_loop, program, timetable
from epifit.kernels.particles.roster import Roster, Walker
from epifit.kernels.protocol import Precision
from epifit.kernels.samplers.streams import seed_generators
from epifit.kernels.vectors.lanes import LANES
from epifit.language.series import Series
from epifit.language.spec import ModelSpec
from epifit.language.units import units_of

__all__ = ["Swarm", "Thinning", "Walker", "first_precision", "prepare", "whole_blocks"]

# A piece has up to 2^16 events in single precision, which must not carry a count from 2^23 past 2^24.
_SINGLE_CHANGE, _SINGLE_COUNT = 64, 2**23


def whole_blocks(particles: int) -> int:
    """The number of particles really used: the next multiple of 16."""
    return -(-particles // LANES) * LANES


def first_precision(table: Timetable) -> Precision:
    """Single only for exact simulation in lanes, and only if it can place a time to a thousandth of a piece."""
    spec, ends = table.model.spec, table.pieces[:, [protocol.START, protocol.END]]
    if spec.stepper.kind != "exact" or is_sparse(spec):
        return "double"
    if any(abs(step) > _SINGLE_CHANGE for event in spec.events for step in event.change.values()):
        return "double"
    if not table.model.fits_single:
        return "double"
    return "double" if np.abs(ends).max() > 2**13 * np.diff(ends).min() else "single"


def prepare(spec: ModelSpec, series: Series) -> None:
    """Compiles ahead what a swarm will need."""
    table = timetable(units_of(spec).spec, series)
    precision = first_precision(table)
    program(table.model, precision)
    particle_loop(precision)


def _aligned(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Zeros that start on a cache line, so that no slot straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    first = -raw.ctypes.data % 64
    return raw[first : first + size].view(dtype).reshape(shape)


@dataclass(frozen=True)
class Thinning:
    """Only this share of the particles go on to this row and the later ones."""

    row: int
    share: float


class Swarm:
    """It starts in single precision where it can, and goes on in double from the moment that it needs to.

    A panel's units are run one after another by the same compiled model, each from its own start.
    """

    def __init__(
        self,
        spec: ModelSpec,
        series: Series,
        particles: int,
        rng: np.random.Generator,
        *,
        walkers: Sequence[Walker] = (),
        weigh: bool = True,
        means: bool = False,
        thinning: Thinning | None = None,
    ) -> None:
        assert not (thinning and (walkers or len(series.unit_rows) > 1))
        self._thinning, self._whole_size = thinning, whole_blocks(particles)
        self._declared, self._units, self._unit_rows = spec, units_of(spec), series.unit_rows
        self.timetable, self.series, self.size = timetable(self._units.spec, series), series, whole_blocks(particles)
        spec = self.timetable.model.spec
        self.rng, precision = np.random.default_rng(rng.integers(2**63, size=2)), first_precision(self.timetable)
        dtype, blocks, rows = protocol.DTYPES[precision], self.size // LANES, len(series)
        needed = 2 * self.size * (len(spec.states) * np.dtype(dtype).itemsize + 8 * len(walkers) + 6)
        if not 0 < particles <= limits.PARTICLES or needed > limits.SWARM_BYTES:
            raise InputError(
                f"{particles:,} particles of {len(spec.states):,} states are outside the limits: 1 to "
                f"{limits.PARTICLES:,} particles in {limits.SWARM_BYTES >> 30} GiB. Use more replicates instead."
            )
        self._program, self._loop = program(self.timetable.model, precision), particle_loop(precision)
        self.roster = Roster(self._units, walkers, self.size)
        self._values: Mapping[str, float] = {}
        self._unit, slots = 0, len(self.roster.names)
        self._rechecks = bool(weigh and walkers and self._units.homes and spec.requirements)
        self.buffers = Buffers(
            functions=self._program.addresses,
            rows=self.timetable.records,
            informative=self.timetable.informative if weigh else np.zeros(rows, bool),
            states=_aligned((2, blocks, len(spec.states), LANES), dtype),
            carried=self.timetable.model.inherited,
            theta=_aligned((len(spec.parameters), LANES), float),
            walkers=_aligned((2, blocks, slots, LANES), float),
            walker_slots=np.array([list(spec.defaults).index(name) for name in self.roster.names], np.int64),
            walker_scales=np.zeros(slots, np.int64),
            walker_bounds=np.zeros((slots, 2)),
            walker_steps=np.zeros((rows, slots)),
            walkers_before=_aligned((slots, LANES), float),
            weights=_aligned((self.size,), float),
            parents=np.zeros(self.size + 1, np.uint32),
            seeds=seed_generators(self.rng),
            out=_aligned(self._program.out.shape, float),
            cursor=np.zeros(CURSOR_SIZE, np.int64),
            logliks=np.zeros(rows),
            ess=np.full(rows, float(self.size)),
            means=np.full((rows if means else 0, len(spec.states)), np.nan),
        )
        self.buffers.out[:] = self._program.out

    @cached_property
    def spec(self) -> ModelSpec:
        """As it runs, in the job's parameters: its laws read the states that carry counts through their periods."""
        return timetable(self._declared, self.series).model.spec

    @property
    def row(self) -> int:
        """The next row to filter."""
        return int(self.buffers.cursor[ROW])

    @property
    def states(self) -> np.ndarray:
        """By particle and state, at the last row filtered and before resampling."""
        return self._by_particle(self.buffers.states)

    @property
    def parents(self) -> np.ndarray | None:
        """Of each particle that goes on from the last row filtered. None if that row was not resampled."""
        return self.buffers.parents[:-1].copy() if self.buffers.cursor[RESAMPLED] else None

    @property
    def walkers(self) -> np.ndarray:
        """By particle and walker, after resampling."""
        self._leave_unit()
        return self.roster.members.copy(order="C")

    @property
    def centre(self) -> np.ndarray:
        """The mean of `walkers`. For one unit it is found without putting them in order."""
        if len(self._unit_rows) > 1 or not (self.roster.names and self.buffers.cursor[RESAMPLED]):
            return np.asarray(self.walkers.mean(axis=0))
        children = np.bincount(self.buffers.parents[:-1], minlength=self.size).reshape(-1, LANES)
        sums = np.einsum("bl,bwl->w", children.astype(float), self.buffers.walkers[self.buffers.cursor[SIDE]])
        return np.asarray(sums[self.roster.slots] / self.size)

    def restart(self, values: Mapping[str, float], walkers: np.ndarray | None = None, unit: int = 0) -> None:
        """Goes to the unit's first row, with these parameters and, by particle and walker, these walkers."""
        self._values = values
        self._resize(self._whole_size)
        if walkers is not None:
            self.roster.members[:] = walkers
        self._enter_unit(unit)

    def go_round(self) -> None:
        """Goes back to the first row with the walkers as they now are."""
        if len(self._unit_rows) > 1 or self._rechecks:
            self.restart(self._values, self.walkers)
        else:
            self.buffers.cursor[ROW] = 0

    def some_states(self, count: int) -> np.ndarray:
        """By particle and state: so many of the filtered particles, which count equally."""
        chosen = self._evenly(self.size, count)
        blocks, lanes = np.divmod(self.buffers.parents[chosen] if self.buffers.cursor[RESAMPLED] else chosen, LANES)
        return np.asarray(self.buffers.states[self.buffers.cursor[SIDE], blocks, :, lanes], float)

    def resume(self, values: Mapping[str, float], unit: int, row: int, states: np.ndarray) -> None:
        """Goes to `row` of the unit, with copies of what `some_states` gave after the rows before it."""
        if self.buffers.states.dtype != float and np.abs(states).max(initial=0) >= _SINGLE_COUNT:
            self._go_on_in_double()
            self.buffers.out[protocol.RESUMING] = 0
        self.restart(values, unit=unit)
        self._place(row, states)

    def _place(self, row: int, states: np.ndarray) -> None:
        self.buffers.cursor[:] = 0
        self.buffers.cursor[ROW] = row
        copies = states[self._evenly(len(states), self.size)]
        self.buffers.states[0] = copies.reshape(self.size // LANES, LANES, -1).transpose(0, 2, 1)

    def _thin(self, share: float) -> None:
        states = self.some_states(whole_blocks(math.ceil(share * self._whole_size)))
        self._resize(len(states))
        self._place(self.row, states)

    def _resize(self, size: int) -> None:
        """Only a swarm that is thinned, and so has no walkers, changes size. Its states are lost."""
        if size != self.size:
            self.size, states = size, self.buffers.states
            self.buffers = self.buffers._replace(
                states=_aligned((2, size // LANES, *states.shape[2:]), states.dtype.type),
                weights=_aligned((size,), float),
                parents=np.zeros(size + 1, np.uint32),
            )

    def _evenly(self, among: int, count: int) -> np.ndarray:
        """Indices, each of which is expected equally often."""
        return np.asarray((np.arange(count) * among + self.rng.integers(among)) // count)

    def run_unit(self, values: Mapping[str, float], unit: int) -> float:
        """The log-likelihood of one unit's rows."""
        self.restart(values, unit=unit)
        rows = self._unit_rows[unit]
        return float(self.buffers.logliks[rows].sum()) if self.run(rows.stop) else -math.inf

    def run(self, stop: int | None = None) -> bool:
        """Filters up to row `stop`. Returns False just after a row that no particle can explain."""
        stop = len(self.series) if stop is None else stop
        while self.row < stop:
            if self.row == self._unit_rows[self._unit].stop:
                self._leave_unit()
                self._enter_unit(self._unit + 1)
            pause = min(stop, int(self._unit_rows[self._unit].stop))
            if self._thinning and self.row < self._thinning.row:
                pause = min(pause, self._thinning.row)
            elif self._thinning and self.size > whole_blocks(math.ceil(self._thinning.share * self._whole_size)):
                self._thin(self._thinning.share)
            status = self._loop(self.buffers, pause)
            if status == protocol.COLLAPSED:
                return False
            if status == protocol.NEEDS_DOUBLE:
                self._go_on_in_double()
            elif status not in (protocol.OK, protocol.PAUSED):
                raise explain(self.timetable, self._fault(status))
        return True

    def _enter_unit(self, unit: int) -> None:
        buffers, values, self._unit = self.buffers, self._units.values(self._values, unit), unit
        buffers.cursor[:] = 0
        buffers.cursor[ROW] = self._unit_rows[unit].start
        buffers.theta[:] = np.array([values[name] for name in self.timetable.model.spec.defaults], float).reshape(-1, 1)
        if self._rechecks:
            self.roster.replace_forbidden(unit, values)
        if self.roster.names:
            held = self.roster.hand_over(unit, values, buffers)
            buffers.walkers[0] = held.reshape(self.size // LANES, LANES, -1).transpose(0, 2, 1)

    def _leave_unit(self) -> None:
        if self.roster.names:
            held = self._by_particle(self.buffers.walkers)
            self.roster.take_back(
                self._unit, held[self.buffers.parents[:-1]] if self.buffers.cursor[RESAMPLED] else held
            )

    def _go_on_in_double(self) -> None:
        self._program, self._loop = program(self.timetable.model, "double"), particle_loop("double")
        states = _aligned(self.buffers.states.shape, float)
        states[:] = self.buffers.states
        out = _aligned(self._program.out.shape, float)  # the program in double may have tables there
        out[:] = self._program.out
        out[: protocol.WORKSPACE] = self.buffers.out[: protocol.WORKSPACE]
        self.buffers = self.buffers._replace(functions=self._program.addresses, states=states, out=out)
        self.buffers.out[protocol.RESUMING] = 1

    def _by_particle(self, buffer: np.ndarray) -> np.ndarray:
        return np.asarray(buffer[self.buffers.cursor[SIDE]].transpose(0, 2, 1).reshape(self.size, -1), float)

    def _fault(self, status: int) -> Fault:
        spec, cursor, out = self.timetable.model.spec, self.buffers.cursor, self.buffers.out
        lane = int(out[protocol.FAULT_LANE])
        states = self.buffers.states[cursor[SIDE], cursor[BLOCK], :, lane].astype(float)
        values = dict(zip(spec.state_names, states, strict=True))
        values |= dict(zip(spec.defaults, self.buffers.theta[:, lane], strict=True))
        piece, index = int(out[protocol.PIECE]), int(out[protocol.FAULT_INDEX])
        return Fault(status, self.row, piece, out[protocol.FAULT_TIME], index, values)
