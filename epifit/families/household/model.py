"""The household model of Longini and Koopman (1982), for final sizes after a season."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epifit.data.tables import Table
from epifit.errors import InputError
from epifit.families.household.kernel import final_sizes
from epifit.kernels.cache import cached
from epifit.language.parameters import DOMAINS, Parameter
from epifit.simulator import Observed, Simulator

_final_sizes = cached(final_sizes)
_LARGEST = 50


class Households(Simulator):
    """A member escapes the community with chance `q_c`, and each infected housemate with chance `q_h`."""

    def __init__(self) -> None:
        self.name = "household"
        self.parameters = tuple(Parameter(name, 0.85, DOMAINS["probability"]) for name in ("q_c", "q_h"))
        self.distance = None
        self.descriptions.add("q_c", "chance of escaping infection from the community", role="share")
        self.descriptions.add("q_h", "chance of escaping infection from one infected housemate", role="share")

    @property
    def format_1_digest(self) -> str:
        return self.name

    def read(self, table: Table | None) -> Observed:
        table = self.require(table)
        size, infected, count = (
            table.numbers(c, counts=True).astype(int) for c in ("household_size", "infected", "households")
        )
        seen: dict[tuple[int, int], int] = {}
        for index, cell in enumerate(zip(size, infected, strict=True)):
            if not 1 <= cell[0] <= _LARGEST or cell[1] > cell[0]:
                raise table.error(index, f"{cell[1]} infected among {cell[0]} members; sizes run from 1 to {_LARGEST}")
            if seen.setdefault(cell, index) != index:
                raise table.error(
                    index, f"this size and number infected are also in row {table.row_number(seen[cell])}"
                )
        if not count.any():
            raise InputError(f"{table.label} holds no households.")
        counts = np.zeros((size.max() + 1,) * 2)
        counts[size, infected] = count
        households = counts.sum(axis=1).astype(np.int64)
        cells = _cells(households)
        return Observed(counts[cells], [f"{j} of {k}" for k, j in zip(*cells, strict=True)], households, table.notes)

    def simulate(self, values: Mapping[str, np.ndarray], observed: Observed, rng: np.random.Generator) -> np.ndarray:
        sizes, infected = _cells(observed.design)
        arrays = np.array(observed.design), np.array(values["q_c"], float), np.array(values["q_h"], float)
        return np.asarray(_final_sizes(*arrays, rng)[:, sizes, infected])

    def features(self, data: np.ndarray, observed: Observed) -> np.ndarray:
        """Households with any case tell of the community; cases beyond the first, for each housemate, of the
        household.
        """
        sizes, infected = _cells(observed.design)
        struck = infected > 0
        further = data @ np.maximum(infected - 1, 0) / np.maximum(data @ (struck * (sizes - 1)), 1)
        return np.column_stack([data @ struck / data.sum(axis=1), further])

    def as_table(self, data: np.ndarray, observed: Observed) -> pd.DataFrame:
        sizes, infected = _cells(observed.design)
        return pd.DataFrame({"household_size": sizes, "infected": infected, "households": data.astype(int)})


def _cells(households: np.ndarray) -> tuple[np.ndarray, ...]:
    """The sizes and numbers infected that can occur."""
    return np.nonzero(np.tri(len(households), dtype=bool) & (households > 0)[:, None])


def household() -> Households:
    return Households()
