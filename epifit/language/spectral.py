"""The spectral radius of a large, sparse next-generation matrix."""

import numpy as np


def sparse_radius(size: int, entries: np.ndarray) -> float | None:
    """Of F V^-1, from rows of 0 for F or 1 for V, row, column and value. None if iterating does not find it."""
    from scipy import sparse
    from scipy.sparse import linalg

    if not np.isfinite(entries).all():
        return np.nan
    new, moves = (
        sparse.csc_array((own[:, 3], (own[:, 1].astype(int), own[:, 2].astype(int))), shape=(size, size))
        for own in (entries[entries[:, 0] == which] for which in (0, 1))
    )
    try:
        stays = linalg.splu(moves)
        generation = linalg.LinearOperator((size, size), lambda cases: new @ stays.solve(cases), dtype=float)
        found = linalg.eigs(generation, 1, v0=np.ones(size), ncv=40, maxiter=300, return_eigenvectors=False)
    except RuntimeError:  # V is singular, or the iteration did not settle
        return None
    return float(np.abs(found).max())
