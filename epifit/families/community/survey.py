"""Richer features of a survey, which say where people were infected and not only how many.

A setting that passes on infection leaves two marks: those who belong to it are positive more often,
and the results within each of its places are alike. Only the people who were really tested count,
in a simulation as in the data.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from epifit.families.community.people import HOUSEHOLD, Network

_FEWEST = 10
_HOUSEHOLD_SIZES = 3


@dataclass(frozen=True, eq=False)
class Rows:
    """A sparse matrix as plain arrays, which can be fingerprinted."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    shape: tuple[int, int]

    @classmethod
    def of(cls, matrix: object) -> Rows:
        entries = sparse.coo_array(matrix, dtype=float)
        return cls(entries.row, entries.col, entries.data, entries.shape)

    @property
    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array((self.values, (self.rows, self.columns)), self.shape)

    @property
    def means(self) -> np.ndarray:
        """Of each row's entries."""
        return np.bincount(self.rows, self.values, self.shape[0]) / np.bincount(self.rows, minlength=self.shape[0])


@dataclass(frozen=True, eq=False)
class Survey:
    """The matrices have a column for each tested person."""

    tested: np.ndarray
    labels: list[str]
    groups: Rows
    """Those whose share positive is a feature."""
    strata: Rows
    """Each person is in one, with those who have the same attributes and types of place."""
    places: Rows
    kinds: Rows
    """Has a column for each of `places`: its weight in each measure of likeness."""

    def features(self, positive: np.ndarray) -> np.ndarray:
        """`positive` is by run and tested person."""
        results = np.ascontiguousarray(positive.T, float)
        groups, strata, places, kinds = (each.matrix for each in (self.groups, self.strata, self.places, self.kinds))
        sizes = groups.sum(axis=1)[:, None]
        # The force of infection that a group has met, which is a sum over the settings' rates.
        forces = -np.log((sizes - groups @ results + 0.5) / (sizes + 1))
        surprises = results - strata.T @ (strata @ results / strata.sum(axis=1)[:, None])
        squares = surprises**2
        own = places @ squares
        pairs = (places @ surprises) ** 2 - own
        # Half a result keeps a survey in which all are alike from 0 / 0.
        likeness = kinds @ pairs / (kinds @ own + 0.5 * self.kinds.means[:, None])
        return np.vstack([results.mean(axis=0), forces, likeness]).T


def design_survey(
    network: Network, tested: np.ndarray, attribute: str, mixing: Mapping[str, Mapping[str, str]]
) -> Survey:
    people, links = network.people, network.links
    kinds = sorted(set(links.type) - {HOUSEHOLD})
    belongs = {kind: np.isin(np.arange(len(people)), links.person[links.type == kind]) for kind in kinds}
    subgroups = {
        name: np.all([people[key] == value.lower() for key, value in subgroup.items()], axis=0)
        for name, subgroup in mixing.items()
        if subgroup
    }
    groups: dict[bytes, tuple[str, np.ndarray]] = {}
    for label, members in _groups(network, attribute, belongs, subgroups):
        if members[tested].sum() >= _FEWEST or not groups:
            groups.setdefault(members[tested].tobytes(), (f"force on {label}", members[tested]))
    traits = pd.DataFrame(dict(enumerate([people[attribute], people.sex, *belongs.values(), *subgroups.values()])))
    stratum = traits[tested].groupby(list(traits)).ngroup().to_numpy()
    strata = sparse.coo_array((np.ones(len(stratum)), (stratum, np.arange(len(stratum)))))
    measures = [each for each in _measures(network, tested, attribute) if each[1].shape[0]]
    places = [sparse.csr_array((0, len(stratum))), *(members for _, members, _ in measures)]
    weights = [np.empty((0, 0)), *(weight[None] for _, _, weight in measures)]
    return Survey(
        tested,
        ["share positive", *(label for label, _ in groups.values()), *(f"likeness in {m[0]}" for m in measures)],
        Rows.of(np.array([members for _, members in groups.values()])),
        Rows.of(strata),
        Rows.of(sparse.vstack(places)),
        Rows.of(sparse.block_diag([sparse.coo_array(weight) for weight in weights])),
    )


def _groups(
    network: Network, attribute: str, belongs: Mapping[str, np.ndarray], subgroups: Mapping[str, np.ndarray]
) -> Iterator[tuple[str, np.ndarray]]:
    people, homes = network.people, network.households
    yield "everyone", np.full(len(people), True)
    yield from subgroups.items()
    sizes = np.bincount(homes)[homes]
    edges = np.unique([0, *np.quantile(sizes, np.linspace(0, 1, _HOUSEHOLD_SIZES + 1)[1:], method="lower")])
    for low, high in itertools.pairwise(edges):
        yield f"households of {low + 1} to {high}", (low < sizes) & (sizes <= high)
    for kind, members in belongs.items():
        has_member = np.bincount(homes, members)[homes] > 0
        yield f"{kind} members", members
        yield f"housemates of {kind} members", has_member & ~members
        yield f"households without {kind}", ~has_member
    for value in sorted(set(people[attribute])):
        yield value, (people[attribute] == value).to_numpy()
        for sex in sorted(set(people.sex)):
            own = ((people[attribute] == value) & (people.sex == sex)).to_numpy()
            yield f"{value} {sex}", own
            for kind, members in belongs.items():
                yield f"{value} {sex} in {kind}", own & members
                yield f"{value} {sex} not in {kind}", own & ~members


def _measures(
    network: Network, tested: np.ndarray, attribute: str
) -> Iterator[tuple[str, sparse.csr_array, np.ndarray]]:
    """Each measure's places with at least two tested members, and their weights.

    One member's effect on another falls with the size of their place, and so does the weight of the pair.
    """
    people, links = network.people, network.links
    for kind in sorted(set(links.type)):
        own = links[links.type == kind]
        place = pd.factorize(own.place)[0]
        members = sparse.csr_array((np.ones(len(own)), (place, own.person)), (place.max() + 1, len(people)))
        sizes = np.bincount(place)
        parts = {kind: members}
        if kind == HOUSEHOLD:
            parts |= {
                f"{kind}, {v}": members * (people[attribute] == v).to_numpy() for v in sorted(set(people[attribute]))
            }
        for label, part in parts.items():
            seen = sparse.csr_array(part)[:, np.flatnonzero(tested)]
            paired = np.flatnonzero(seen.sum(axis=1) > 1)
            yield label, seen[paired], 1 / sizes[paired]
