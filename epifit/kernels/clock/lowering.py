"""A model as the compiled code runs it, with the columns and states that the timetable needs.

A counter returns to 0 at each row. For a column that covers other periods, a second state holds
what the counter had gathered since the period began, and the column's law reads the sum of the two.
A stay becomes its stages, and its own state is given their sum after each piece.
"""

import copy
import dataclasses
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import sympy

from epifit.fingerprint import Fingerprint, fingerprint
from epifit.kernels.clock.delaying import Delay, bins, closes, closing_time, delays_of, with_delay_states
from epifit.kernels.protocol import FIELDS, STEP_LENGTH
from epifit.language.analysis import fits_single
from epifit.language.interpolation import with_lines
from epifit.language.spec import Covariate, ModelSpec, Observation, State
from epifit.language.stages import in_stages
from epifit.language.switches import at_row


def fires(draw: int) -> str:
    """The column that is 1 for the pieces at whose start the draw fires."""
    return f"fires\t{draw}"


def begins(column: str) -> str:
    """The column that is 1 for the pieces at whose start a period of that column begins."""
    return f"begins\t{column}"


@dataclass(frozen=True)
class Carry:
    counter: str
    column: str

    @property
    def name(self) -> str:
        return f"{self.counter}\tcarried for\t{self.column}"


def is_carry(state: State) -> bool:
    """No name of a user's holds a tab."""
    return "\t" in state.name


@dataclass(frozen=True, eq=False)
class Lowered:
    """`columns` are those with periods of their own. `ends` name the ends of the data's ranges, such as <5."""

    declared: ModelSpec
    columns: Collection[str] = ()
    ends: tuple[str, ...] = ()

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return fingerprint(self.declared.fingerprint, self.carries, *self.ends)

    @cached_property
    def delays(self) -> list[Delay]:
        return delays_of(self.declared)

    @property
    def bin_widths(self) -> list[float]:
        return list(dict.fromkeys(delay.reports.lags.every for delay in self.delays))

    @cached_property
    def carries(self) -> list[Carry]:
        spec = self._written_out
        periods = [
            (each.name, [*each.law.arguments.values()]) for each in spec.observations if each.name in self.columns
        ]
        periods += [(bins(delay.reports.lags.every), [delay.counted]) for delay in self.delays]
        carries = (Carry(name, column) for column, formulas in periods for name in spec.period_counters(formulas))
        return list(dict.fromkeys(carries))

    @cached_property
    def _written_out(self) -> ModelSpec:
        return with_delay_states(in_stages(self.declared, sympy.Symbol(FIELDS[STEP_LENGTH])), self.delays)

    @cached_property
    def spec(self) -> ModelSpec:
        spec = with_lines(self._written_out)
        flags = [*map(fires, range(len(spec.draws))), *dict.fromkeys(begins(carry.column) for carry in self.carries)]
        flags += [column(every) for every in self.bin_widths for column in (closes, closing_time)]
        return dataclasses.replace(
            spec,
            states=(*spec.states, *(State(carry.name, sympy.S.Zero, is_counter=True) for carry in self.carries)),
            covariates=(*spec.covariates, *map(Covariate, [*flags, *self.ends])),
            observations=tuple(map(self._observation, spec.observations)),
        )

    @cached_property
    def fits_single(self) -> bool:
        """Whether every formula that the exact stepper computes stays within single precision's range."""
        draws = self.spec.draws
        weights = (option.weight for draw in draws for option in draw.options)
        return all(map(fits_single, [*(e.rate for e in self.spec.events), *(draw.count for draw in draws), *weights]))

    @property
    def inherited(self) -> int:
        """How many states resampling must copy. The counters that reset come last, unless hidden states follow."""
        states = self.spec.states
        return len(states) if len(states) > len(self.declared.states) else sum(not state.resets for state in states)

    def _observation(self, observation: Observation) -> Observation:
        own = [carry for carry in self.carries if carry.column == observation.name]
        sums = {sympy.Symbol(each.counter): sympy.Symbol(each.counter) + sympy.Symbol(each.name) for each in own}
        law = copy.copy(observation.law)
        law.arguments = {name: at_row(formula).xreplace(sums) for name, formula in law.arguments.items()}
        return Observation(observation.name, law)
