"""Says where among the parameters something happened."""

from collections.abc import Mapping

import numpy as np

_MOST_NAMED = 4


def extent(rows: np.ndarray) -> np.ndarray:
    """Each column's lowest and highest finite value. Without one, they are infinity and its negative."""
    finite = np.isfinite(rows)
    return np.array([rows.min(axis=0, where=finite, initial=np.inf), rows.max(axis=0, where=finite, initial=-np.inf)])


def widest(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The extent that holds both."""
    return np.array([np.minimum(first[0], second[0]), np.maximum(first[1], second[1])])


def worded_region(names: list[str], some: np.ndarray, tried: np.ndarray) -> str:
    """From the extents of some points and of all. The parameters that set them apart most come first."""
    varied = np.flatnonzero(tried[1] > tried[0])
    shares = (some[1] - some[0])[varied] / (tried[1] - tried[0])[varied]
    parts = [
        f"{names[k]} from {some[0, k]:.4g} to {some[1, k]:.4g} (of {tried[0, k]:.4g} to {tried[1, k]:.4g} tried)"
        for k in varied[np.argsort(shares, kind="stable")][:_MOST_NAMED]
    ]
    return " and ".join(parts or [f"{name} = {value:.4g}" for name, value in zip(names, some[0], strict=True)])


def where(values: Mapping[str, np.ndarray], chosen: np.ndarray) -> str:
    points = np.column_stack(list(values.values())).astype(float)
    return worded_region(list(values), extent(points[chosen]), extent(points))
