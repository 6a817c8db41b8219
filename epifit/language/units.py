"""A panel's model as one unit sees it. That is what gets compiled, once for any number of units.

A parameter whose `unit` is set is that unit's own: nothing reads it in another. In the unit's model, `beta[A]`,
`beta[B]` and so on are all `beta`, which is given the value of the unit at hand.
"""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from epifit.language.evaluate import names_in
from epifit.language.functions import UNIT, Where
from epifit.language.of_unit import OfUnit
from epifit.language.parameters import DOMAINS, Parameter
from epifit.language.spec import ModelSpec, Requirement, _map_formulas

_KEPT = 64


@dataclass(frozen=True, eq=False)
class Units:
    """A model that is no panel has one unit, whose `spec` is that model."""

    spec: ModelSpec
    homes: Mapping[str, tuple[str, int]]
    """For each unit's own parameter: its name in `spec`, and the unit."""
    count: int = 1
    marks: Mapping[str, int] = dataclasses.field(default_factory=dict)
    """Parameters of `spec` that are 1 in that unit and 0 elsewhere, for formulas that hold in one unit only."""

    @cached_property
    def _own(self) -> dict[int, dict[str, str]]:
        own: dict[int, dict[str, str]] = {}
        for name, (plain, unit) in self.homes.items():
            own.setdefault(unit, {})[plain] = name
        return own

    @cached_property
    def _shared(self) -> set[str]:
        return self.spec.defaults.keys() - {plain for plain, _ in self.homes.values()} - self.marks.keys()

    def values(self, values: Mapping[str, Any], unit: int) -> Mapping[str, Any]:
        """From the panel's values, those of `spec` in the unit."""
        if not (self.homes or self.marks):
            return values
        # A unit lacks a parameter only if it never reads it.
        found = self.spec.defaults | {name: values[name] for name in self._shared}
        found |= {plain: values[name] for plain, name in self._own.get(unit, {}).items()}
        return found | {name: float(marked == unit) for name, marked in self.marks.items()}

    def slots(self, names: Iterable[str]) -> tuple[list[str], np.ndarray]:
        """The parameters of `spec` that these stand for, and each one's place among them."""
        plain = [self.homes[name][0] if name in self.homes else name for name in names]
        places = {name: place for place, name in enumerate(dict.fromkeys(plain))}
        return list(places), np.array([places[name] for name in plain], int)

    def owners(self, names: Iterable[str]) -> np.ndarray:
        """Each parameter's unit, or -1 if it is shared."""
        return np.array([self.homes[name][1] if name in self.homes else -1 for name in names], int)

    def allow(self, values: Mapping[str, Any], points: int) -> np.ndarray:
        """By point and unit, whether the requirements are met. A value is a number, or has one for each point."""
        allowed = np.full((points, self.count), True)
        for unit in range(self.count if self.spec.requirements else 0):
            allowed[:, unit] = self.spec.allows(self.values(values, unit))
        return allowed


_known: dict[Any, Units] = {}


def units_of(spec: ModelSpec) -> Units:
    if not spec.units:
        return Units(spec, {})
    if spec.fingerprint not in _known:
        if len(_known) >= _KEPT:
            del _known[next(iter(_known))]
        _known[spec.fingerprint] = _Splitter(spec).units()
    return _known[spec.fingerprint]


class _Splitter:
    def __init__(self, panel: ModelSpec) -> None:
        self._panel = panel
        self._homes = {
            each.name: (each.name.removesuffix(f"[{panel.units[each.unit]}]"), each.unit)
            for each in panel.parameters
            if each.unit is not None
        }
        self._plain = {sympy.Symbol(name): sympy.Symbol(plain) for name, (plain, _) in self._homes.items()}
        self._marks: dict[int, sympy.Symbol] = {}
        self._choices: dict[sympy.Expr, sympy.Expr] = {}

    def units(self) -> Units:
        panel = self._panel
        bare = dataclasses.replace(panel, parameters=(), derived={}, requirements=(), units=())
        spec: ModelSpec = _map_formulas(bare, self._formula)
        requirements = self._requirements(panel.requirements)
        parameters: dict[str, Parameter] = {}
        for each in panel.parameters:
            name = self._homes[each.name][0] if each.name in self._homes else each.name
            parameters.setdefault(name, dataclasses.replace(each, name=name, unit=None, since=None, until=None))
        marks = {symbol.name: unit for unit, symbol in self._marks.items()}
        spec = dataclasses.replace(
            spec,
            parameters=(*parameters.values(), *(Parameter(name, 0, DOMAINS["real"]) for name in marks)),
            covariates=tuple(each for each in spec.covariates if each.name != UNIT.name),
            requirements=requirements,
        )
        return Units(spec, self._homes, len(panel.units), marks)

    def _formula(self, formula: sympy.Expr) -> sympy.Expr:
        return formula.xreplace({choice: self._choice(choice) for choice in formula.atoms(OfUnit)})

    def _choice(self, choice: sympy.Expr) -> sympy.Expr:
        """A profile of a derived quantity puts a formula in the place of one unit's parameter."""
        if choice not in self._choices:
            options = [option.xreplace(self._plain) for option in choice.args[1:]]
            formula = usual = Counter(options).most_common(1)[0][0]
            for unit, option in enumerate(options):
                formula = formula if option == usual else self._only_in(unit, option, formula)
            self._choices[choice] = formula
        return self._choices[choice]

    def _only_in(self, unit: int, there: sympy.Expr, elsewhere: sympy.Expr) -> sympy.Expr:
        mark = self._marks.setdefault(unit, sympy.Symbol(f"marked\tunit {len(self._marks)}"))
        return Where(mark, there, elsewhere)

    def _requirements(self, requirements: Sequence[Requirement]) -> tuple[Requirement, ...]:
        where: dict[Requirement, set[int]] = {}
        everywhere = set(range(len(self._panel.units)))
        for each in requirements:
            units = {self._homes[name][1] for name in names_in(each.holds) if name in self._homes}
            plain = Requirement(each.holds.xreplace(self._plain), each.message)
            where.setdefault(plain, set()).update(units or everywhere)
        found = []
        for each, units in where.items():
            holds: sympy.Expr = each.holds if 2 * len(units) > len(everywhere) else sympy.S.One
            for unit in sorted(everywhere - units if holds == each.holds else units):
                holds = self._only_in(unit, each.holds if unit in units else sympy.S.One, holds)
            found.append(Requirement(holds, each.message))
        return tuple(found)
