"""People and the places they belong to: reading them, and changing the network for a sensitivity study."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd

from epifit.cautions import Caution
from epifit.data.tables import Table
from epifit.data.text import read_bytes
from epifit.errors import InputError

HOUSEHOLD = "household"


@dataclass(frozen=True, eq=False)
class Network:
    """`people` has a row of attributes for each person; `links` has `person` and `place`, as numbers, and `type`."""

    people: pd.DataFrame
    links: pd.DataFrame

    @property
    def households(self) -> np.ndarray:
        """Each person's household, numbered from 0."""
        homes = self.links[self.links.type == HOUSEHOLD].sort_values("person")
        return np.asarray(pd.factorize(homes.place)[0])

    def split(self, kind: str, percentile: float, rng: np.random.Generator) -> Network:
        """Deals the members of each place above that percentile of size into the fewest places within it."""
        places, own = self.links.place.to_numpy().copy(), self.links[self.links.type == kind]
        limit, fresh = max(int(np.percentile(own.groupby("place").size(), percentile)), 1), places.max() + 1
        for _, members in own.groupby("place"):
            if (parts := -(-len(members) // limit)) > 1:
                places[members.index] = fresh + rng.permutation(len(members)) % parts
                fresh += parts
        return Network(self.people, self.links.assign(place=places))

    def resized(self, factor: float, rng: np.random.Generator) -> Network:
        """Drops or copies households at random, a copy belonging to the same other places."""
        households = self.households
        count = households.max() + 1
        wanted = max(round(factor * count), 1)
        chosen = pd.DataFrame({"home": np.resize(rng.permutation(count), wanted), "copy": np.arange(wanted)})
        people = chosen.merge(pd.DataFrame({"home": households, "person": np.arange(len(households))})).reset_index(
            names="new"
        )
        links = people.merge(self.links, on="person")
        places = np.where(links.type == HOUSEHOLD, self.links.place.max() + 1 + links["copy"], links.place)
        frame = pd.DataFrame({"person": links.new, "place": places, "type": links.type})
        return Network(self.people.iloc[people.person].reset_index(drop=True), frame)


def read_tables(people: Table, memberships: Table, attributes: list[str]) -> tuple[Network, list[str]]:
    """Returns the network and the people's identifiers, which are kept apart so that no result can hold them."""
    names = people.text("person")
    numbers: dict[str, int] = {}
    for index, name in enumerate(names):
        if numbers.setdefault(name, index) != index:
            raise people.error(index, f"person {name!r} is also in row {people.row_number(numbers[name])}")
    rows = list(zip(*(memberships.text(column) for column in ("person", "place", "type")), strict=True))
    kinds: dict[str, str] = {}
    homes: dict[str, str] = {}
    seen = set()
    for index, (person, place, kind) in enumerate(rows):
        if person not in numbers:
            raise memberships.error(index, f"person {person!r} is not in {people.label}")
        if (person, place) in seen:
            raise memberships.error(index, f"person {person!r} is listed twice in {place!r}")
        if kinds.setdefault(place, kind.lower()) != kind.lower():
            raise memberships.error(
                index, f"{place!r} is both a {kinds[place]} and a {kind}; each place needs its own name"
            )
        if kinds[place] == HOUSEHOLD and homes.setdefault(person, place) != place:
            raise memberships.error(index, f"person {person!r} is in two households, {homes[person]!r} and {place!r}")
        seen.add((person, place))
    for index, name in enumerate(names):
        if name not in homes:
            raise people.error(index, f"person {name!r} has no place of the type {HOUSEHOLD!r} in {memberships.label}")
    links = pd.DataFrame(
        [(numbers[person], place, kinds[place]) for person, place, _ in rows], columns=["person", "place", "type"]
    )
    links = links.assign(place=pd.factorize(links.place, sort=True)[0]).sort_values(
        ["person", "place"], ignore_index=True
    )
    values = {name: [label.lower() for label in people.text(name)] for name in attributes}
    return Network(pd.DataFrame(values, index=range(len(names))), links), names


def graphml_tables(path: Path) -> tuple[Table, Table, list[Caution]]:
    """A node whose `type` is person, or absent, is a person; any other is a place of that type."""
    import networkx as nx  # slow to import

    try:
        graph = nx.parse_graphml(read_bytes(path))
    except (ParseError, nx.NetworkXError, KeyError, ValueError) as error:
        raise InputError(f"{path.name} is not readable GraphML: {error}") from None
    kinds = {node: str(data.get("type", "person")) for node, data in graph.nodes(data=True)}
    people = [{**data, "person": node} for node, data in graph.nodes(data=True) if kinds[node] == "person" and data]
    links: list[dict[str, Any]] = []
    for ends in graph.edges():
        person, place = sorted(ends, key=lambda node: kinds[node] != "person")
        if kinds[person] != "person" or kinds[place] == "person":
            raise InputError(
                f"{path.name}: the edge from {ends[0]!r} to {ends[1]!r} does not join a person to a place."
            )
        links.append({"person": person, "place": place, "type": kinds[place]})
    empty = [node for node in graph if kinds[node] != "person" and not graph.degree(node)]
    notes = [
        Caution(
            "places_empty",
            f"{path.name}: {len(empty)} places have no members and are left out, such as {first!r}. "
            "Add their edges, or remove them from the graph.",
        )
        for first in empty[:1]
    ]
    tables = (
        Table(pd.DataFrame(people), label=f"{path.name} (people)"),
        Table(pd.DataFrame(links), label=f"{path.name} (edges)"),
    )
    return *tables, notes
