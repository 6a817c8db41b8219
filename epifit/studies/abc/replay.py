"""Finds out whether a simulator's random numbers come from the generator that it is given."""

import pickle
import random
from typing import Any

import numpy as np

from epifit.studies.abc.comparison import Comparison


def _global_states() -> bytes:
    return pickle.dumps((np.random.get_state(), random.getstate()))


def replay(comparison: Comparison, rng: np.random.Generator, values: dict[str, np.ndarray]) -> dict[str, Any]:
    """Simulates twice from one seed. A deterministic simulator repeats itself and touches no generator."""
    seed, runs, only_global = rng.integers(2**63), [], []
    for _ in range(2):
        own = np.random.default_rng(seed)
        users, unused = (np.random.get_state(), random.getstate()), own.bit_generator.state
        # Moved on, since a simulator that seeds them would leave them just as it did the last time.
        np.random.random()
        random.random()
        before = _global_states()
        runs.append(comparison.model.simulate(values, comparison.observed, own))
        is_touched = _global_states() != before
        only_global.append(is_touched and own.bit_generator.state == unused)
        if not is_touched:
            np.random.set_state(users[0])
            random.setstate(users[1])
    same = np.isclose(runs[0], runs[1], rtol=1e-9, atol=0, equal_nan=True).all(axis=1)
    return {"runs": len(same), "differing": int((~same).sum()), "is_self_seeded": all(only_global)}
