"""Flows among strata: ageing, travel, and the dimensions that any flow must have."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

from epifit.errors import ModelError
from epifit.language.dimensions import Dimension, Key, listing, natural_order
from epifit.language.mixing import weights_by_row
from epifit.language.stratified import Stratified, by_stratum

Move = tuple[Any, Any, Any]
"""From a compartment to another, at a rate for each individual."""


def check_dimensions(source: Any, rate: Any, others: Sequence[Any]) -> None:
    """A flow is declared for each label of every dimension, so one that is there by mistake would repeat it."""

    def has(value: Any, dimension: Dimension) -> bool:
        own = value.dimensions if isinstance(value, Stratified) else ()
        return any(each.name == dimension.name if each.name else each.members == dimension.members for each in own)

    remedy = "Stratify every initial value, as by_stratum(sizes, 0) does"
    for each in (each for value in (rate, *others) if isinstance(value, Stratified) for each in value.dimensions):
        if each.name and not any(has(end, each) for end in (source, *others)):
            raise ModelError(
                f"The rate of a flow is by {each.name!r}, but its compartments are not. {remedy}, or sum the rate "
                f"with .sum({each.name!r})."
            )
        if each.name and source is not None and not has(source, each) and not has(rate, each):
            raise ModelError(
                f"A flow is by {each.name!r}, but neither its source nor its rate is, so each stratum would take at "
                f"the whole rate. {remedy}, or give the rate for each stratum."
            )


def stratified_list(compartments: Any, purpose: str) -> list[Stratified]:
    is_several = isinstance(compartments, Iterable) and not isinstance(compartments, Stratified)
    found = list(compartments) if is_several else [compartments]
    if not all(isinstance(each, Stratified) for each in found):
        raise ModelError(f"{purpose} needs a stratified compartment, or a list of them, not {compartments!r:.80}.")
    return found


def ageing_moves(compartment: Stratified, rate: Any, along: str | None) -> Iterator[Move]:
    axis = compartment.axis(along)
    links = {label: [(following, 1)] for label, following in pairwise(_by_age(compartment.dimensions[axis]))}
    return _moves(compartment, axis, links, rate)


def travel_moves(compartment: Stratified, matrix: Any, rate: Any, along: str | None) -> Iterator[Move]:
    axis = compartment.axis(along)
    return _moves(compartment, axis, weights_by_row(matrix, compartment.dimensions[axis], "The matrix of travel"), rate)


def _moves(compartment: Stratified, axis: int, links: dict[str, list[tuple[str, Any]]], rate: Any) -> Iterator[Move]:
    rates = by_stratum(compartment, rate).cells
    for key in compartment.declared_keys:
        for label, weight in links.get(key[axis], ()):
            if label != key[axis]:
                to = compartment.cells[(*key[:axis], label, *key[axis + 1 :])]
                yield compartment.cells[key], to, weight * rates[key]


def _by_age(dimension: Dimension) -> Key:
    """Labels that the model lists are in order. A table's rows may be in any, so its labels must say."""
    if not dimension.is_from_table:
        return dimension.labels
    starts = {(tuple(start), is_above) for start, is_above, *_ in map(natural_order, dimension.labels)}
    is_numbered = all(len(start) == 2 for start, _ in starts) and len({start[0] for start, _ in starts}) == 1
    is_in_years = not any(re.search(r"\d\s*[dwm]", label, re.IGNORECASE) for label in dimension.labels)
    if not (is_numbered and is_in_years and len(starts) == len(dimension.labels)):
        raise ModelError(
            f"The labels {listing(dimension.labels)} come from a table and do not say which is older. List them in "
            f"order where they are read, as in sizes.at({dimension.name}=[youngest, ..., oldest])."
        )
    return dimension.declared
