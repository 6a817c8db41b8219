"""Declares stays of a stated mean and SD."""

import dataclasses
import numbers
from collections.abc import Iterable
from typing import Any

import sympy

from epifit import limits
from epifit.errors import ModelError
from epifit.language.evaluate import evaluate, names_in
from epifit.language.expression import Expression, Value, as_sympy
from epifit.language.functions import AtMost, Grouped
from epifit.language.reporting import Reporting
from epifit.language.stages import ending
from epifit.language.stays import Stay, spread_of, stages_needed
from epifit.language.stratified import Stratified, elementwise, strata_of

Place = Expression | Stratified | None
Counters = Expression | Stratified | Iterable[Expression | Stratified]

_MOST_STAGES = min(100, limits.STEPPED_EVENTS)
_USUAL_STAGES = 8


class Delays(Reporting):
    def _begin(self) -> None:
        self._stays: dict[str, tuple[Stay, sympy.Expr]] = {}
        """Each with the share of its members that no branch takes."""
        super()._begin()

    def stay(
        self,
        name: str,
        *,
        mean: Value | Stratified,
        sd: Value | Stratified,
        to: Place,
        initial: Value | Stratified = 0,
        count: Counters = (),
        settled: bool = False,
        stages: int | None = None,
    ) -> Any:
        """A compartment whose members move on `to` another after a time of this mean and SD, adding 1 to `count`.

        The first members have just entered, unless they are `settled`: as far on as a steady inflow leaves them.
        Where sd / mean depends on parameters, it can go down to 1 / sqrt(stages).
        """
        counters = _listed(count)
        sizes = elementwise(lambda size, *_: size)(initial, mean, sd, to, *counters)
        if isinstance(sizes, Stratified) and not isinstance(initial, Stratified) and as_sympy(initial) != 0:
            raise ModelError(f"The stay {name!r} has strata, so give its initial value for each, by epifit.by_stratum.")
        members = self.compartment(name, sizes)
        for _, (own, own_mean, own_sd, own_to, *own_counters) in strata_of(members, mean, sd, to, *counters):
            stay = self._stay(own.formula, own_mean, own_sd, stages, settled=settled)
            self._stays[stay.compartment] = stay, sympy.S.One
            self.flow(own, own_to, Expression(stay), count=own_counters)
        return members

    def branch(self, stay: Expression | Stratified, to: Place, share: Value | Stratified, count: Counters = ()) -> None:
        """Sends a share of those who finish a stay elsewhere. They add to this `count`, and not to the stay's."""
        for _, (own, own_to, own_share, *counters) in strata_of(stay, to, share, *_listed(count)):
            name = self._state(own, "A branch")
            if name not in self._stays:
                raise ModelError(f"A branch needs a stay, but {name!r} was not declared by model.stay.")
            if isinstance(own_to, Expression) and own_to.formula == own.formula:
                raise ModelError(f"A branch cannot lead from {name!r} back into it.")
            ends, left = self._stays[name]
            taken = as_sympy(own_share, f"The share of a branch from {name!r}")
            left = Grouped(sympy.Add(*(left.args if isinstance(left, Grouped) else [left]), -taken))
            if left.is_number and abs(left) < 1e-12:
                left = sympy.S.Zero
            holds = AtMost(0, taken) * AtMost(0, left)
            self._demand(holds, f"the branches from {name!r} must take shares from 0 that add up to at most 1")
            self._stays[name] = ends, left
            main = next(index for index, event in enumerate(self._events) if ending(event) == ends)
            self._events[main] = dataclasses.replace(self._events[main], rate=ends * left)
            if taken != 0:
                self.flow(own, own_to, Expression(ends * taken), count=counters)
            if left == 0 and taken != 0:
                del self._events[main]

    def _stay(self, members: sympy.Symbol, mean: Value, sd: Value, stages: int | None, *, settled: bool) -> Stay:
        about = f"the stay in {members.name!r}"
        lengths = as_sympy(mean, f"The mean of {about}"), as_sympy(sd, f"The sd of {about}")
        defaults = self._defaults()
        for which, length in zip(("mean", "sd"), lengths, strict=True):
            if names_in(length) <= defaults.keys() and not (value := evaluate(length, defaults)) > 0:
                raise ModelError(f"The {which} of {about} must be above 0, not {value:g}.")
        spread = spread_of(*lengths)
        for name in sorted(names_in(spread) - defaults.keys()):
            raise ModelError(
                f"In {about}, sd / mean depends on {name!r}, but may depend only on parameters. "
                "Give the sd as a share of the mean, such as sd=0.5 * mean."
            )
        needed = stages_needed(float(evaluate(spread, defaults)))
        if stages is not None and not (isinstance(stages, numbers.Integral) and 2 <= stages <= _MOST_STAGES):
            raise ModelError(f"The stages of {about} must be a whole number from 2 to {_MOST_STAGES}, not {stages!r}.")
        if needed > (stages or _MOST_STAGES):
            raise ModelError(
                f"So small an sd takes {needed:,} stages, but {about} may have {stages or _MOST_STAGES}. "
                f"With those, the sd must be at least {(stages or _MOST_STAGES) ** -0.5:.3g} of the mean."
            )
        most = needed if spread.is_number else stages or min(max(2 * needed, _USUAL_STAGES), _MOST_STAGES)
        stay = Stay(members, *lengths, most, int(settled))
        if not spread.is_number:
            limit = f"the sd of {about} must be at least {most**-0.5:.3g} of its mean"
            self._demand(stay.fits_stages(), f"{limit}. Give it more `stages` than {most}")
        return stay


def _listed(count: Counters) -> list[Expression | Stratified]:
    return [count] if isinstance(count, Expression | Stratified) else list(count)
