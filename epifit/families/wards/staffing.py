"""A hospital's wards and the staff that they share."""

import dataclasses
import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epifit.data.tables import Table
from epifit.errors import InputError, suggest

_ROW_TOLERANCE = 0.005
_NONE = 1e-9


@dataclass(frozen=True)
class Hospital:
    """`sharing[w, v]` is the share of the hours of ward w's staff that they work in ward v."""

    names: list[str]
    patients: np.ndarray
    staff: np.ndarray
    stay: np.ndarray
    buildings: list[str]
    sharing: np.ndarray

    @property
    def hours(self) -> np.ndarray:
        return np.asarray(self.staff[:, None] * self.sharing)

    @property
    def degrees(self) -> np.ndarray:
        linked = (self.sharing + self.sharing.T > 0) & ~np.eye(len(self.names), dtype=bool)
        return np.asarray(linked.sum(axis=1))

    def links(self) -> pd.DataFrame:
        """A row for each ward and place of work, home included."""
        rows = [
            (self.names[w], self.names[v], self.buildings[w], self.sharing[w, v]) for w, v in np.argwhere(self.sharing)
        ]
        return pd.DataFrame(rows, columns=["ward", "works_in", "building", "share"])

    def with_sharing(self, factor: float) -> Hospital:
        """Scales the hours worked away from home. Every ward gives and gets as many hours as before."""
        hours = self.hours
        change = (factor - 1) * (hours.sum() - np.trace(hours))
        if change < 0:
            _send_home(hours, -change)
        elif change > 0:
            _swap_within_buildings(hours, self.buildings, change)
        hours[hours < _NONE] = 0
        return self if factor == 1 else dataclasses.replace(self, sharing=hours / self.staff[:, None])


def _send_home(hours: np.ndarray, amount: float) -> None:
    """Undoes rings of wards that lend each other staff, the weakest links first, so that wards come apart."""
    import networkx as nx  # slow to import

    graph = nx.DiGraph((w, v) for w, v in np.argwhere(hours > _NONE).tolist() if w != v)
    for lender, borrower in sorted(graph.edges, key=lambda edge: hours[edge]):
        while amount > _NONE and graph.has_edge(lender, borrower) and nx.has_path(graph, borrower, lender):
            ring = list(itertools.pairwise([lender, *nx.shortest_path(graph, borrower, lender)]))
            moved = min(amount / len(ring), *(hours[edge] for edge in ring))
            for w, v in ring:
                hours[w, v], hours[w, w] = hours[w, v] - moved, hours[w, w] + moved
                if hours[w, v] <= _NONE:
                    graph.remove_edge(w, v)
            amount -= moved * len(ring)
    if amount > 1e-6:
        raise InputError(
            "Sharing cannot fall that far: the remaining hours go to wards that lend fewer than they borrow."
        )


def _swap_within_buildings(hours: np.ndarray, buildings: list[str], amount: float) -> None:
    """Each pair in a building exchanges hours, in proportion to what the two can spare."""
    together = np.equal.outer(buildings, buildings) & ~np.eye(len(buildings), dtype=bool)
    spare = np.diag(hours) / np.maximum(together.sum(axis=1), 1)
    most = together * np.minimum.outer(spare, spare)
    if most.sum() < amount:
        raise InputError(
            "Sharing cannot rise that far: wards in the same building have too few home hours to exchange."
        )
    swapped = most * amount / most.sum()
    hours += swapped - np.diag(swapped.sum(axis=1))


def read_hospital(wards: Table, matrix: Table | None, roster: Table | None) -> Hospital:
    names = wards.text("ward")
    for index, name in enumerate(names):
        if name in names[:index]:
            raise wards.error(index, f"ward {name!r} is listed twice")
    patients, staff = wards.numbers("patients", counts=True), wards.numbers("staff", counts=True)
    stay = wards.numbers("stay")
    for column, values in (("staff", staff), ("stay", stay)):
        for index in np.flatnonzero(values <= 0)[:1]:
            raise wards.error(index, "the value must be above 0", column)
    buildings = wards.text("building") if "building" in wards else ["hospital"] * len(names)
    if matrix is not None and roster is None:
        return Hospital(names, patients, staff, stay, buildings, _read_matrix(matrix, names))
    if roster is not None and matrix is None:
        return Hospital(names, patients, staff, stay, buildings, _read_roster(roster, names))
    raise InputError("model.tables needs one of `matrix`, the shares of staff hours, and `roster`.")


def _ward_numbers(table: Table, column: str, names: list[str]) -> list[int]:
    labels = table.text(column)
    for index, label in enumerate(labels):
        if label not in names:
            raise table.error(index, f"there is no ward {label!r}. {suggest(label, names).rstrip('.')}", column)
    return [names.index(label) for label in labels]


def _read_matrix(table: Table, names: list[str]) -> np.ndarray:
    rows = _ward_numbers(table, "ward", names)
    for header in table.other_headers(["ward", *names]):
        raise InputError(f"{table.label}: the column {header!r} is no ward. {suggest(header, names)}")
    for number, name in enumerate(names):
        if rows.count(number) != 1:
            raise InputError(f"{table.label} needs one row for ward {name!r}, but has {rows.count(number)}.")
    shares = np.column_stack([table.numbers(name) for name in names])
    for index, row in enumerate(shares):
        if row.min() < 0 or abs(row.sum() - 1) > _ROW_TOLERANCE:
            cause = f"hold {row.min():g}" if row.min() < 0 else f"sum to {row.sum():.4g}, not 1"
            raise table.error(index, f"the shares of ward {names[rows[index]]!r} {cause}")
    return np.asarray((shares / shares.sum(axis=1, keepdims=True))[np.argsort(rows)])


def _read_roster(table: Table, names: list[str]) -> np.ndarray:
    """A row for each stint: the worker's `home` ward, the `ward` worked in, and the `hours`."""
    worked, hours = table.numbers("hours"), np.zeros((len(names), len(names)))
    for index in np.flatnonzero(worked < 0)[:1]:
        raise table.error(index, "hours cannot be negative", "hours")
    np.add.at(hours, (_ward_numbers(table, "home", names), _ward_numbers(table, "ward", names)), worked)
    for number in np.flatnonzero(hours.sum(axis=1) == 0)[:1]:
        raise InputError(f"{table.label} has no hours for the staff of ward {names[number]!r}.")
    return np.asarray(hours / hours.sum(axis=1, keepdims=True))
