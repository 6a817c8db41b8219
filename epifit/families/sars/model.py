"""SARS in the general population, healthcare workers and patients (Cori et al. 2009)."""

import datetime
from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from epifit.data.tables import Table
from epifit.errors import InputError
from epifit.families.sars import likelihood as kernel
from epifit.inference.priors import Prior
from epifit.kernels.cache import cached
from epifit.language.calendar import Calendar
from epifit.language.parameters import DOMAINS, Parameter
from epifit.settings import Number, Settings
from epifit.simulator import CodedModel

GROUPS = ("gp", "hw", "hp")
SOURCES = ("gp in the community", "hw in the community", "cases in hospital")
DEFAULT_ORIGIN = datetime.date(2003, 2, 15)

_DELAY_RANGES = {"incubation_mean": (1.2, 15.0), "infectious_mean": (1.2, 30.0)}

Shape = Annotated[float, Field(ge=1, le=50)]
delay = cached(kernel.delay)


class SuperSpreading(Settings):
    """An extra force of infection on one group from `start` to `end`. Its rate is the parameter xi_ and its name."""

    name: str = Field(pattern=r"^\w+$")
    group: Literal["gp", "hw", "hp"]
    start: Number
    end: Number


class Sizes(Settings):
    gp: int = Field(default=6_700_000, ge=1)
    hw: int = Field(default=70_000, ge=1)
    hp: int = Field(default=25_000, ge=1)


class Simulation(Settings):
    """Only for simulating: the fit takes admissions and discharges as they are."""

    seeds: int = Field(default=3, ge=1)
    days: int = Field(default=110, ge=2, le=2000)
    admission_mean: float = Field(default=4, ge=0)
    stay_mean: float = Field(default=22, ge=0)


class SarsGroups(CodedModel):
    """Each contact rate falls from its starting value to the share `floor` of it, along a logistic curve."""

    study = "sars"

    def __init__(
        self,
        sizes: Sizes,
        events: tuple[SuperSpreading, ...],
        shapes: tuple[float, float],
        never_admitted: bool,
        simulation: Simulation,
    ) -> None:
        self.name, self.events, self.never_admitted, self.simulation = "sars_groups", events, never_admitted, simulation
        self.sizes, self.shapes = np.array([sizes.gp, sizes.hw, sizes.hp], float), np.array(shapes, float)
        declared = [
            (f"{rate}{suffix}", value, domain)
            for rate, start in (("beta", 0.4), ("beta_h", 0.3))
            for suffix, value, domain in (
                ("", start, "positive"),
                ("_floor", 0.15, "probability"),
                ("_half", 35, "time"),
                ("_width", 5, "positive"),
            )
        ]
        declared += [("incubation_mean", 4.6, "positive"), ("infectious_mean", 9.3, "positive")]
        declared += [(f"xi_{event.name}", 50 / self.sizes[GROUPS.index(event.group)], "positive") for event in events]
        if len({event.name for event in events}) < len(events):
            raise InputError("model.options.events: each event needs a name of its own.")
        self.parameters = tuple(Parameter(name, value, DOMAINS[domain]) for name, value, domain in declared)
        self._describe_parameters()

    def _describe_parameters(self) -> None:
        add = self.descriptions.add
        for rate, place in (("beta", "the community"), ("beta_h", "hospitals")):
            add(rate, f"contact rate in {place} before its decline", "per day")
            add(f"{rate}_floor", f"share of the contact rate in {place} left after its decline", role="share")
            add(f"{rate}_half", f"midpoint of the decline in {place}", role="change")
            add(f"{rate}_width", f"time scale of the decline in {place}", "days")
        add("incubation_mean", "mean incubation period", "days")
        add("infectious_mean", "mean infectious period", "days")
        for event in self.events:
            add(f"xi_{event.name}", f"extra risk of infection during the event {event.name}", "per person per day")

    def values(self, given: Mapping[str, float] | None = None) -> dict[str, float]:
        values = super().values(given)
        for name, (low, high) in _DELAY_RANGES.items():
            if not low <= values[name] <= high:
                raise InputError(f"Parameter {name!r} must lie between {low:g} and {high:g} days.")
        return values

    def default_priors(self, first: float, last: float) -> dict[str, Prior]:
        """Wide, except for the delays, of which a line list says little. `first` and `last` bound the outbreak."""
        priors = {}
        for rate in ("beta", "beta_h"):
            priors[rate], priors[f"{rate}_floor"] = Prior("lognormal", (0.3, 1.5)), Prior("beta", (1, 1))
            priors[f"{rate}_half"], priors[f"{rate}_width"] = (
                Prior("uniform", (first, last)),
                Prior("lognormal", (5, 0.7)),
            )
        priors["incubation_mean"] = Prior("lognormal", (4.6, 0.25), *_DELAY_RANGES["incubation_mean"])
        priors["infectious_mean"] = Prior("lognormal", (9.3, 0.25), *_DELAY_RANGES["infectious_mean"])
        return priors | {p.name: Prior("lognormal", (p.value, 2)) for p in self.parameters[kernel.FIRST_EVENT :]}

    def event_days(self, calendar: Calendar) -> np.ndarray:
        """By event: its group's number, and its first and last time."""
        rows = []
        for event in self.events:
            start, end = (round(calendar.number(time, f"Event {event.name!r}")) for time in (event.start, event.end))
            if end < start:
                raise InputError(f"model.options.events: {event.name!r} ends before it starts.")
            rows.append((GROUPS.index(event.group), start, end))
        return np.array(rows, np.int64).reshape(-1, 3)

    def simulate(self, values: Mapping[str, float], calendar: Calendar, rng: np.random.Generator) -> pd.DataFrame:
        """Every infection, in days from the seeds' onset.

        `infector` is a row's number, or -1 for a seed or an event.
        """
        settings, p = self.simulation, np.array([values[name] for name in self.defaults])
        times, events = np.arange(settings.days + 1.0), self.event_days(calendar)
        community = kernel.declining.py_func(times, *p[kernel.COMMUNITY_RATE :][:4]) / self.sizes[:2].sum()
        hospital = kernel.declining.py_func(times, *p[kernel.HOSPITAL_RATE :][:4]) / self.sizes[1:].sum()
        incubation = delay(float(values["incubation_mean"]), self.shapes[0], kernel.LONGEST_INCUBATION)
        infectious = delay(float(values["infectious_mean"]), self.shapes[1], kernel.LONGEST_INFECTIOUS)

        def new_cases(group: int, day: int | None, infectors: np.ndarray) -> np.ndarray:
            count = len(infectors)
            latent, duration = (rng.choice(len(law), count, p=law) for law in (incubation, infectious))
            infected = -latent if day is None else np.full(count, day)
            admission = infected + latent + rng.poisson(settings.admission_mean * (group != kernel.PATIENTS), count)
            discharge = admission + rng.poisson(settings.stay_mean, count)
            return np.c_[np.full(count, group), infected, infected + latent, admission, discharge, duration, infectors]

        cases = new_cases(kernel.GENERAL, None, np.full(settings.seeds, -1))
        for day in range(settings.days + 1):
            own, _, onset, admission, discharge, duration, _ = cases.T
            active = np.flatnonzero((onset <= day) & (day < onset + duration) & (day <= discharge))
            inside, is_worker = admission[active] <= day, own[active] == kernel.WORKERS
            forces = (
                community[day] * ~inside,
                np.where(inside, hospital[day], community[day]),
                hospital[day] * (inside | is_worker),
            )
            for group, each in enumerate(forces):
                during = (events[:, 0] == group) & (events[:, 1] <= day) & (day <= events[:, 2])
                weights = np.r_[p[kernel.FIRST_EVENT :][during].sum(), each]
                if count := rng.binomial(int(self.sizes[group]) - np.sum(own == group), -np.expm1(-weights.sum())):
                    cases = np.r_[
                        cases, new_cases(group, day, rng.choice(np.r_[-1, active], count, p=weights / weights.sum()))
                    ]
        return pd.DataFrame(
            cases, columns=["group", "infected", "onset", "admission", "discharge", "duration", "infector"]
        )

    def line_list(self, cases: pd.DataFrame, origin: datetime.date) -> pd.DataFrame:
        """What is on record on the last day."""
        seen = cases[cases.onset <= self.simulation.days].sort_values("onset", kind="stable")
        table = pd.DataFrame(
            {"id": [f"case{n}" for n in range(1, len(seen) + 1)], "group": np.array(GROUPS)[seen.group]}
        )
        for name in ("onset", "admission", "discharge"):
            known = self.simulation.days if name == "discharge" else np.inf
            table[name] = [Calendar(origin).date(day) if day <= known else None for day in seen[name]]
        return table

    def simulated_table(
        self, values: Mapping[str, float], table: Table | None, origin: datetime.date | None, rng: np.random.Generator
    ) -> pd.DataFrame:
        origin = origin or DEFAULT_ORIGIN
        return self.line_list(self.simulate(values, Calendar(origin), rng), origin)


def sars_groups(
    sizes: Sizes = Sizes(),  # noqa: B008
    events: tuple[SuperSpreading, ...] = (),
    incubation_shape: Shape = 2,
    infectious_shape: Shape = 4,
    missing_admission: Literal["error", "never"] = "error",
    simulation: Simulation = Simulation(),  # noqa: B008
) -> SarsGroups:
    return SarsGroups(sizes, events, (incubation_shape, infectious_shape), missing_admission == "never", simulation)
