"""What is fitted together at one origin: one unit, or all of them where they share an estimated parameter."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from epifit.errors import InputError
from epifit.fingerprint import Fingerprint, fingerprint
from epifit.inference.rulers import Ruler
from epifit.job.context import Context
from epifit.job.unknowns import unknowns
from epifit.language.dimensions import listing
from epifit.language.units import units_of
from epifit.studies.backtest.cases import Case

_MOST_JOINT = 16


@dataclass(frozen=True, eq=False)
class Part:
    """A unit's case, its given values, and for each of its estimated parameters the name that the fit knows it by."""

    case: Case
    values: Mapping[str, float]
    names: Mapping[str, str]


@dataclass(frozen=True, eq=False)
class OriginFit:
    """All that one task knows. `rulers` hold the priors."""

    as_of: float | datetime.date
    parts: Sequence[Part]
    rulers: Mapping[str, Ruler]
    is_joint: bool = False

    @property
    def key(self) -> str:
        """It names the random stream, so it holds nothing about other units or dates."""
        unit = None if self.is_joint else self.parts[0].case.unit
        return f"backtest/{self.as_of}" + (f"/{unit}" if unit is not None else "")

    @cached_property
    def fingerprint(self) -> Fingerprint:
        parts = [(part.case.future.fingerprint, part.case.rows, part.values, part.names) for part in self.parts]
        return fingerprint(self.key, parts, [(name, each.prior, each.whole) for name, each in self.rulers.items()])

    def prepare(self) -> None:
        self.parts[0].case.future.prepare()


class Beliefs:
    """What the job says of the parameters before any data: values, and priors or ranges. No estimate enters."""

    def __init__(self, context: Context) -> None:
        job, problem = context.job, context.problem
        self._values, self._units, self._names = problem.values_at({}), units_of(problem.spec), problem.spec.units
        priors = unknowns(context).priors if job.priors or job.estimate else {}
        self._rulers = {
            name: Ruler(priors[name], "score", problem.spec.parameter(name).domain.whole) for name in priors
        }
        self.shared = sorted(name for name in priors if self._names and name not in self._units.homes)

    @property
    def infers(self) -> bool:
        return bool(self._rulers)

    def fits(self, as_of: float | datetime.date, cases: Sequence[Case]) -> list[OriginFit]:
        parts = [self._part(case) for case in cases]
        groups = [parts] if self.shared and parts else [[part] for part in parts]
        found = []
        for group in groups:
            names = dict.fromkeys(name for part in group for name in part.names.values())
            found.append(OriginFit(as_of, group, {name: self._rulers[name] for name in names}, bool(self.shared)))
            if len(group) > 1 and len(names) > _MOST_JOINT:
                raise InputError(
                    f"The units share the estimated {listing(self.shared)}, so a backtest must fit all {len(names)} "
                    f"of their parameters at once at each date, and it can fit {_MOST_JOINT}. Name what they share in "
                    "panel.separate, or fix it under [parameters]."
                )
        return found

    def _part(self, case: Case) -> Part:
        unit, homes = self._names.index(case.unit) if case.unit is not None else 0, self._units.homes
        names = {
            homes.get(name, (name,))[0]: name for name in self._rulers if name not in homes or homes[name][1] == unit
        }
        return Part(case, dict(self._units.values(self._values, unit)), dict(sorted(names.items())))
