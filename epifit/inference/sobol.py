"""Scrambled Sobol points, the same as scipy's. Importing those takes most of a second, before a search's first task."""

import warnings

import numpy as np

_BITS = 30
# For the second dimension on: a primitive polynomial's bits, and the first direction numbers (Joe and Kuo 2008).
_DIMENSIONS = (
    (3, (1,)),
    (7, (1, 3)),
    (11, (1, 3, 1)),
    (13, (1, 1, 1)),
    (19, (1, 1, 3, 3)),
    (25, (1, 3, 5, 13)),
    (37, (1, 1, 5, 5, 17)),
    (41, (1, 1, 5, 5, 5)),
    (47, (1, 1, 7, 11, 19)),
    (55, (1, 1, 5, 1, 1)),
    (59, (1, 1, 1, 3, 11)),
    (61, (1, 3, 5, 5, 31)),
    (67, (1, 3, 3, 9, 7, 49)),
    (91, (1, 1, 1, 15, 21, 21)),
    (97, (1, 3, 1, 13, 27, 49)),
)


def sobol_points(dimensions: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Rows in the unit cube, scrambled by a random triangular matrix and a random shift."""
    if dimensions > len(_DIMENSIONS) + 1:
        from scipy.stats import qmc

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            return np.asarray(qmc.Sobol(dimensions, rng=rng).random(size))
    (own,), places = rng.spawn(1), np.arange(_BITS)
    shift = own.integers(2, size=(dimensions, _BITS), dtype=np.uint32) @ (1 << places)
    mixing = np.tril(own.integers(2, size=(dimensions, _BITS, _BITS), dtype=np.uint32), -1) + np.eye(_BITS, dtype=int)
    numbers = np.array([[1] * _BITS, *(_direction_numbers(*each) for each in _DIMENSIONS[: dimensions - 1])])
    digits = (numbers << places[::-1])[:, :, None] >> places[::-1] & 1
    directions = (digits @ mixing.transpose(0, 2, 1) & 1) @ (1 << places[::-1])
    # In Gray-code order, each point differs from the last by the direction of its index's lowest set bit.
    index = np.arange(1, size)
    steps = directions.T[np.bitwise_count((index & -index) - 1)]
    return np.asarray(np.bitwise_xor.accumulate(np.vstack([shift, steps]))[:size] / 2**_BITS)


def _direction_numbers(polynomial: int, first: tuple[int, ...]) -> list[int]:
    numbers, degree = list(first), len(first)
    while len(numbers) < _BITS:
        new = numbers[-degree]
        for back in range(1, degree + 1):
            if polynomial >> (degree - back) & 1:
                new ^= numbers[-back] << back
        numbers.append(new)
    return numbers
