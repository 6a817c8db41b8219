"""The ways in which a population is divided, such as by age and by place, and how two such divisions line up."""

import itertools
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from epifit.errors import ModelError

Key = tuple[str, ...]
"""A stratum's label in each dimension."""

_MONTH = r"(jan|feb|mar|apr|ma[iy]|jun|jul|aug|sept?|o[ck]t|nov|de[cz])\.?"
_DATE = re.compile(
    rf"\d+([-/.])\d\d?\1\d+( [\d:]+)?|\d\d?[-. ]+{_MONTH}|{_MONTH}[-. ]+\d\d|[34]\d\d\d\d(\.0)?", re.IGNORECASE
)
_RANGE = re.compile(r"\d\d?-\d\d?")


@dataclass(frozen=True)
class Dimension:
    """One without a name stands alone, or for a named one with the same labels."""

    name: str | None
    labels: tuple[str, ...]
    is_from_table: bool = False

    @cached_property
    def declared(self) -> tuple[str, ...]:
        """The order in a model. That of a table's rows must not change a result."""
        return tuple(sorted(self.labels, key=natural_order)) if self.is_from_table else self.labels

    @cached_property
    def members(self) -> frozenset[str]:
        return frozenset(self.labels)


@dataclass(frozen=True)
class Stratum:
    """Which part of a stratified parameter, covariate or observation, called `of`, something is."""

    of: str
    dimensions: tuple[str | None, ...]
    labels: Key

    @property
    def name(self) -> str:
        return f"{self.of}[{joined(self.labels)}]"


def joined(key: Key) -> str:
    return ",".join(key)


def keys_of(dimensions: Sequence[Dimension], *, declared: bool = False) -> Iterable[Key]:
    return itertools.product(*(each.declared if declared else each.labels for each in dimensions))


def natural_order(label: str) -> tuple[list[Any], bool, list[Any], str]:
    """So that <1, 1-4, 5-9 and 10-14 come in that order."""
    below = re.match(r"(<|\u2264|under |below )\s*(?=\d)", label, re.I)
    parts = re.split(r"(\d+(?:\.\d+)?)", re.sub(r"^[\[(>\u2265= ]+", "", label[below.end() if below else 0 :]))
    key = [float(part) if index % 2 else part.casefold() for index, part in enumerate(parts)]
    return key[:2], not below, key[2:], label


def listing(labels: Collection[str], most: int = 6) -> str:
    shown = sorted(labels, key=natural_order)[:most]
    return ", ".join(map(repr, shown)) + (f" and {len(labels) - most:,} more" if len(labels) > most else "")


def dates_among_ranges(labels: Collection[str]) -> set[str]:
    """What a spreadsheet makes of labels such as 5-9 and 10-14."""
    return set(filter(_DATE.fullmatch, labels)) if any(map(_RANGE.fullmatch, labels)) else set()


def difference(first: str, ours: Collection[str], second: str, theirs: Collection[str]) -> str:
    """Says which labels only one of two sides has, and the likely cause."""
    sides = (first, set(ours) - set(theirs)), (second, set(theirs) - set(ours))
    text = "; ".join(f"only {side} {listing(labels)}" for side, labels in sides if labels) + "."
    odd = sides[0][1] | sides[1][1]
    if dates := odd & dates_among_ranges([*ours, *theirs]):
        return (
            f"{text} A spreadsheet may have turned a label such as 5-9 into the date {min(dates)!r}: store it as text."
        )
    numbers = [float(label) for label in odd if re.fullmatch(r"\d+(\.\d+)?(e\+?\d+)?", label, re.I)]
    if len(set(numbers)) < len(numbers):
        return f"{text} A spreadsheet may have turned labels such as 01 into numbers: store them as text."
    if any(re.match(r"X\d", label) for label in odd):
        return f"{text} R turns a header such as 0-4 into X0.4, unless it is read with check.names = FALSE."
    return text


def combined(operands: Sequence[Sequence[Dimension]]) -> tuple[Dimension, ...]:
    """The dimensions of a result. They are in the order of their names, so that a * b is laid out as b * a is."""
    named: dict[str, Dimension] = {}
    for each in (each for dimensions in operands for each in dimensions if each.name):
        first = named.setdefault(str(each.name), each)
        if first is not each and first.members != each.members:
            cause = difference("one has", first.labels, "the other has", each.labels)
            raise ModelError(f"Two values by {each.name!r} cannot be combined: {cause}")
    for one, other in itertools.combinations(named.values(), 2):
        is_meant = any({one.name, other.name} <= {each.name for each in dimensions} for dimensions in operands)
        if one.members == other.members and not is_meant:
            raise ModelError(
                f"Values by {one.name!r} and by {other.name!r} have the same labels. If that is one dimension, give "
                "it one name. If they are two, declare them together with epifit.strata."
            )
    return tuple(named[name] for name in sorted(named)) or (operands[0][0],)


def places(own: Sequence[Dimension], among: Sequence[Dimension]) -> list[int]:
    """Where each of a value's dimensions is among a result's."""
    if own[0].name:
        names = [each.name for each in among]
        return [names.index(each.name) for each in own]
    found = [index for index, each in enumerate(among) if each.members == own[0].members]
    if len(found) > 1:
        raise ModelError(f"Values for {listing(own[0].labels)} fit several dimensions. Name theirs with epifit.strata.")
    if not found:
        raise ModelError(
            f"Values for the strata {list(among[0].labels[:8])} cannot be combined with those for "
            f"{list(own[0].labels[:8])}. To cross two dimensions, name them with epifit.strata."
        )
    return found
