"""A graph of people and places, packed so that an infection reads few lines of memory."""

from typing import NamedTuple

import numpy as np

_LINK = np.dtype([("first", np.uint32), ("size", np.uint32), ("rule", np.uint32)], align=True)
_MEMBER = np.dtype([("person", np.uint32), ("level", np.uint32)], align=True)


class Graph(NamedTuple):
    """A well-mixed rule is a place too, whose members are those it can infect and whose `reach` is their share of
    all.
    """

    places_at: np.ndarray  # person i has contacts in places[places_at[i] : places_at[i + 1]]
    places: np.ndarray
    members_at: np.ndarray
    members: np.ndarray
    susceptibility: np.ndarray  # beside members
    rule: np.ndarray  # by place: which rate applies
    reach: np.ndarray


class PackedGraph(NamedTuple):
    """A link holds all that is needed of its place. The first `shared` links are everyone's."""

    links_at: np.ndarray  # person i also has links[links_at[i] : links_at[i + 1]]
    links: np.ndarray
    shared: int
    members: np.ndarray
    susceptibility: np.ndarray  # by a member's level
    reach: np.ndarray  # by rule


def packed(graph: Graph, rules: int, mixing: int) -> PackedGraph:
    """The last `mixing` places are the well-mixed rules."""
    first_mixed = len(graph.rule) - mixing
    places = np.r_[first_mixed : len(graph.rule), graph.places[graph.places < first_mixed]]
    links = np.empty(len(places), _LINK)
    links["first"], links["size"] = graph.members_at[places], np.diff(graph.members_at)[places]
    links["rule"] = graph.rule[places]
    members, reach = np.empty(len(graph.members), _MEMBER), np.ones(rules)
    members["person"] = graph.members
    susceptibility, members["level"] = np.unique(graph.susceptibility, return_inverse=True)
    reach[graph.rule] = graph.reach
    links_at = graph.places_at + mixing * (1 - np.arange(len(graph.places_at)))
    return PackedGraph(links_at, links, mixing, members, susceptibility, reach)
