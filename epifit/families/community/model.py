"""The community network model of Waites et al. (2021), with its distance."""

import copy
import datetime
import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from epifit.cautions import Caution
from epifit.data.tables import Table
from epifit.errors import InputError, suggest
from epifit.families.community.censoring import censored_positives
from epifit.families.community.graph import Graph, PackedGraph, packed
from epifit.families.community.kernel import NEVER, epidemics, workspace
from epifit.families.community.people import HOUSEHOLD, Network, graphml_tables, read_tables
from epifit.families.community.survey import design_survey
from epifit.fingerprint import Fingerprint, fingerprint
from epifit.kernels.cache import cached
from epifit.language.parameters import DOMAINS, Parameter
from epifit.settings import Fraction, Positive
from epifit.simulator import Observed, Simulator
from epifit.storage.records import pack

COMMUNITY = "community"
# The names of the paper's listing; any other rule's rate is beta_ and its name.
RATE_NAMES = {
    HOUSEHOLD: "h",
    "primary": "p",
    "secondary": "s",
    "worship": "g",
    "bath": "m",
    COMMUNITY: "e",
    "women": "f",
}
SUSCEPTIBILITY = {"preschool": 0.25, "primary": 0.5, "secondary": 0.75, "adult": 1.0}
MIXING: dict[str, dict[str, str]] = {COMMUNITY: {}, "women": {"age_group": "adult", "sex": "female"}}

_epidemics, _censored_positives = cached(epidemics), cached(censored_positives)
_PEOPLE_PER_CALL = 2**22
_ROOM_A_PERSON, _SPARE_ROOM = 6, 2**14
_LARGEST_HOUSEHOLD = 200
_MOST_CONTACTS = 100_000


def community(
    people: Table | None = None,
    memberships: Table | None = None,
    graph: Path | None = None,
    attribute: str = "age_group",
    susceptibility: dict[str, Annotated[float, Field(ge=0, le=1)]] = SUSCEPTIBILITY,
    scaled: tuple[str, ...] = (HOUSEHOLD, COMMUNITY),
    mixing: dict[str, dict[str, str]] = MIXING,
    days: Positive = 90,
    seeded: Fraction = 0.01,
    features: Literal["paper", "rich"] = "paper",
) -> Community:
    """`susceptibility`, by a person's `attribute`, scales the rules in `scaled`.

    `mixing` gives each well-mixed rule's subgroup. `features` says what ABC sees of a survey.
    """
    notes: list[Caution] = []
    if graph is not None:
        people, memberships, notes = graphml_tables(graph)
    if people is None or memberships is None:
        raise InputError("model.tables needs `people` and `memberships`, or `graph`, a GraphML file.")
    attributes = list(dict.fromkeys([attribute, "sex", *(name for subgroup in mixing.values() for name in subgroup)]))
    network, names = read_tables(people, memberships, attributes)
    network.people["sex"] = network.people["sex"].replace({"m": "male", "f": "female"})
    for column, known in (
        (attribute, [label.lower() for label in susceptibility]),
        ("sex", ["male", "female", "other"]),
    ):
        for index in np.flatnonzero(~network.people[column].isin(known))[:1]:
            value = network.people[column][index]
            raise people.error(index, f"{value!r} is unknown. {suggest(value, known).rstrip('.')}", column)
    network.people["susceptibility"] = network.people[attribute].map({k.lower(): v for k, v in susceptibility.items()})
    notes += [*people.notes, *memberships.notes]
    kind = RichCommunity if features == "rich" else Community
    return kind(network, names, notes, attribute, scaled, mixing, days, seeded)


class Community(Simulator):
    """The data vector is, for each household size, the shares with 0, 1, ... positive tests; then the sex imbalance."""

    def __init__(
        self,
        network: Network,
        names: list[str],
        notes: list[Caution],
        attribute: str,
        scaled: tuple[str, ...],
        mixing: dict[str, dict[str, str]],
        days: float,
        seeded: float,
    ) -> None:
        self.name, self._names, self._notes, self.attribute = "community", names, notes, attribute
        self._scaled, self._mixing, self._days, self._seeded = scaled, mixing, float(days), seeded
        self.place_types = [HOUSEHOLD, *sorted(set(network.links.type) - {HOUSEHOLD})]
        self.rules = [*self.place_types, *mixing]
        self.rate_names = [f"beta_{RATE_NAMES.get(rule, rule)}" for rule in self.rules]
        if len(set(self.rate_names)) < len(self.rules) or COMMUNITY in self.place_types:
            raise InputError(f"Place types and mixing rules need names of their own: {', '.join(self.rules)}.")
        for rule in set(scaled) - {*self.rules, COMMUNITY}:
            raise InputError(f"model.options.scaled: there is no rule {rule!r}. {suggest(rule, self.rules)}")
        rates = dict.fromkeys(self.rate_names, 0.1) | {"alpha": 0.2, "gamma": 0.15}
        self.parameters = tuple(Parameter(name, value, DOMAINS["positive"]) for name, value in rates.items())
        self._describe_rates()
        self._use(network)

    def _describe_rates(self) -> None:
        add = self.descriptions.add
        add("alpha", "rate of becoming infectious", "per day")
        add("gamma", "rate of recovery", "per day")
        for rule, name in zip(self.rules, self.rate_names, strict=True):
            add(name, f"transmission rate ({rule})", "per day")
            add(f"sitp_{rule}", f"chance that a case infects a given contact ({rule})", role="share")

    @property
    def fingerprint(self) -> Fingerprint:
        """With the identifiers, by which a survey is matched to the network."""
        rules = self._scaled, self._mixing, self._days, self._seeded
        return fingerprint(self.network, self._names, self.attribute, rules, self.parameters)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_names": [], "_packed": None}  # identifiers stay with the driver

    def on(self, network: Network) -> Community:
        changed = copy.copy(self)
        changed._use(network)
        return changed

    def _use(self, network: Network) -> None:
        self.network, people, links = network, network.people, network.links
        self.households = network.households
        self.household_sizes = np.bincount(self.households)
        if self.household_sizes.max() > _LARGEST_HOUSEHOLD:
            raise InputError(
                f"A household has {self.household_sizes.max():,} members; the limit is {_LARGEST_HOUSEHOLD}."
            )
        everyone, place = np.arange(len(people)), pd.factorize(links.place)[0]
        rule = list(pd.Series([self.rules.index(kind) for kind in links.type]).groupby(place).first())
        reach, contacts = [1.0] * len(rule), [np.c_[links.person, place]]
        members = [contacts[0]]
        for name, subgroup in self._mixing.items():
            inside = everyone[np.all([everyone >= 0, *(people[k] == v.lower() for k, v in subgroup.items())], axis=0)]
            members.append(np.c_[inside, np.full(len(inside), len(rule))])
            contacts.append(np.c_[everyone, np.full(len(people), len(rule))])
            rule.append(self.rules.index(name))
            reach.append(len(inside) / len(people))
        places_at, by_person = _grouped(np.concatenate(contacts), 0, len(people))
        members_at, by_place = _grouped(np.concatenate(members), 1, len(rule))
        is_scaled = np.isin(self.rules, self._scaled)[np.array(rule)[by_place[:, 1]]]
        susceptibility = np.where(is_scaled, people.susceptibility.to_numpy(float)[by_place[:, 0]], 1)
        self._graph = (
            places_at,
            by_person[:, 1],
            members_at,
            by_place[:, 0],
            susceptibility,
            np.array(rule),
            np.array(reach),
        )
        self._packed: PackedGraph | None = None
        self.is_male, self.is_female = ((people.sex == sex).to_numpy() for sex in ("male", "female"))

    @property
    def format_1_digest(self) -> str:
        return hashlib.sha256(pack([self._graph, self.is_male, self.is_female, self._days, self._seeded])).hexdigest()

    def sources(self, values: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """By run and person: the number of the rule that infected them, or a negative code."""
        rates, course = (
            np.column_stack([values[n] for n in names]).astype(float, order="C")
            for names in (self.rate_names, ["alpha", "gamma"])
        )
        if (busiest := rates.max()) * min(self._days, 1 / max(course[:, 1].min(), 1e-300)) > _MOST_CONTACTS:
            raise InputError(
                f"A rate of {busiest:g} a day means over {_MOST_CONTACTS:,} contacts a case, which is the limit."
            )
        graph = self._packed = self._packed or packed(Graph(*self._graph), len(self.rules), len(self._mixing))
        size, start = len(self.households), rng.bit_generator.state
        found, room = np.empty((len(rates), size), np.int16), _ROOM_A_PERSON * size + _SPARE_ROOM
        arguments = rates * graph.reach, course, max(round(self._seeded * size), 1), self._days, rng, found
        while not _epidemics(graph, workspace(graph, room), *arguments):
            # The same random numbers again, or large epidemics would be thinned out.
            rng.bit_generator.state, room = start, 4 * room
        return found

    def _results(self, table: Table) -> np.ndarray:
        """Each person's test result, or NaN."""
        numbers, results = {name: number for number, name in enumerate(self._names)}, np.full(len(self._names), np.nan)
        positive, seen = table.numbers("positive", counts=True, required=False), set()
        for index, name in enumerate(table.text("person")):
            if name not in numbers or name in seen:
                raise table.error(
                    index, f"person {name!r} is {'listed twice' if name in seen else 'not among the people'}"
                )
            if positive[index] > 1:
                raise table.error(index, "a result must be 1, 0 or blank", "positive")
            seen.add(name)
            results[numbers[name]] = positive[index]
        return results

    def read(self, table: Table | None) -> Observed:
        table = self.require(table)
        results = self._results(table)
        tested, positive = (np.bincount(self.households, v).astype(int) for v in (~np.isnan(results), results == 1))
        if not tested.any():
            raise InputError(f"{table.label} holds no test result.")
        sizes, taking_part = self.household_sizes, tested > 0
        tested_at, rows = _grouped(np.c_[sizes, tested][taking_part], 0, int(sizes.max()) + 1)
        counts = np.zeros((1, sizes.max() + 1, sizes.max() + 1))
        np.add.at(counts[0], (sizes[taking_part], positive[taking_part]), 1)
        design = [tested_at, rows[:, 1]]
        labels = [f"{j} of {k}" for k, j in zip(*_cells(tested_at), strict=True)]
        notes = [
            Caution(
                "households_untested",
                f"{count} households have no test, and are left out of the distance. "
                "Add any results that they have; otherwise check that they are like the tested ones.",
            )
            for count in [(~taking_part).sum()]
            if count
        ]
        return Observed(
            np.r_[_shares(counts, tested_at)[0], 0], [*labels, "sex imbalance"], design, self._notes + notes
        )

    def simulate(self, values: Mapping[str, np.ndarray], observed: Observed, rng: np.random.Generator) -> np.ndarray:
        parts, step = [], max(_PEOPLE_PER_CALL // len(self.households), 1)
        arrays = [np.array(a, np.int64) for a in (self.households, self.household_sizes, *observed.design)]
        for first in range(0, len(values["gamma"]), step):
            sources = self.sources({name: own[first : first + step] for name, own in values.items()}, rng)
            infected = sources != NEVER
            men, women = (np.count_nonzero(infected & sex, axis=1) for sex in (self.is_male, self.is_female))
            shares = _shares(_censored_positives(sources, *arrays, rng), observed.design[0])
            parts.append(np.c_[shares, np.abs(men - women) / np.maximum(men + women, 1)])
        return np.concatenate(parts)

    def features(self, data: np.ndarray, observed: Observed) -> np.ndarray:
        return data

    def distances(self, features: np.ndarray, wanted: np.ndarray, observed: Observed) -> np.ndarray:
        """Equation 20. Each size's shares sum to 1, so one running sum serves all their Wasserstein distances."""
        return np.asarray(np.abs(np.cumsum(features[:, :-1] - wanted[:-1], axis=1)).sum(axis=1) + features[:, -1])

    def quantities(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The susceptible-infectious transmission probabilities of equation 17."""
        return {
            f"sitp_{r}": values[n] / (values[n] + values["gamma"])
            for r, n in zip(self.rules, self.rate_names, strict=True)
        }

    def simulated_table(
        self, values: Mapping[str, float], table: Table | None, origin: datetime.date | None, rng: np.random.Generator
    ) -> pd.DataFrame:
        """A survey of those tested in the job's data or, without data, of everyone."""
        tested = np.full(len(self._names), True) if table is None else ~np.isnan(self._results(table))
        (sources,) = self.sources({name: np.array([value]) for name, value in values.items()}, rng)
        return pd.DataFrame({"person": self._names, "positive": (sources != NEVER).astype(int)})[tested]


class RichCommunity(Community):
    """The data vector is the features of `survey.py`. It has no distance of its own."""

    @property
    def fingerprint(self) -> Fingerprint:
        return fingerprint(super().fingerprint, "rich")

    def read(self, table: Table | None) -> Observed:
        table = self.require(table)
        results = self._results(table)
        if not (tested := ~np.isnan(results)).any():
            raise InputError(f"{table.label} holds no test result.")
        survey = design_survey(self.network, tested, self.attribute, self._mixing)
        return Observed(survey.features(results[None, tested])[0], survey.labels, survey, self._notes)

    def simulate(self, values: Mapping[str, np.ndarray], observed: Observed, rng: np.random.Generator) -> np.ndarray:
        parts, step, survey = [], max(_PEOPLE_PER_CALL // 8 // len(self.households), 1), observed.design
        for first in range(0, len(values["gamma"]), step):
            sources = self.sources({name: own[first : first + step] for name, own in values.items()}, rng)
            parts.append(survey.features(sources[:, survey.tested] != NEVER))
        return np.concatenate(parts)

    def distances(self, features: np.ndarray, wanted: np.ndarray, observed: Observed) -> Any:
        return None


def _grouped(pairs: np.ndarray, column: int, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """The pairs sorted by a column, and where each of its values begins."""
    pairs = pairs[np.argsort(pairs[:, column], kind="stable")]
    return np.searchsorted(pairs[:, column], np.arange(groups + 1)), pairs


def _cells(tested_at: np.ndarray) -> tuple[np.ndarray, ...]:
    return np.nonzero(np.tri(len(tested_at) - 1, dtype=bool) & (np.diff(tested_at) > 0)[:, None])


def _shares(counts: np.ndarray, tested_at: np.ndarray) -> np.ndarray:
    sizes, positives = _cells(tested_at)
    return np.asarray(counts[:, sizes, positives] / counts.sum(axis=2)[:, sizes])
