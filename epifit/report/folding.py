"""Shows what a model declares for each of many strata once."""

import re
from collections.abc import Sequence
from typing import Protocol

_MOST_ALIKE = 4


class Named(Protocol):
    @property
    def name(self) -> str: ...


def without_labels(name: str) -> str:
    """S[0-4] -> E[0-4] becomes S -> E."""
    return re.sub(r"\[.*?\](?= -> |$)", "", name)


def folded[T: Named](parts: Sequence[T]) -> list[tuple[str, T, int]]:
    """Of parts that differ only in their labels, the first, with a title and the number that it stands for."""
    alike: dict[str, list[T]] = {}
    for part in parts:
        if (bare := without_labels(part.name)) != part.name:
            alike.setdefault(bare, []).append(part)
    rows = []
    for part in parts:
        own = alike.get(without_labels(part.name), []) if without_labels(part.name) != part.name else []
        if len(own) <= _MOST_ALIKE:
            rows.append((part.name, part, 1))
        elif part is own[0]:
            rows.append((f"{part.name}, the first of {len(own):,}", part, len(own)))
    return rows
