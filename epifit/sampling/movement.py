"""Keeps a chain that does not move from passing for a posterior."""

import numpy as np

from epifit.cautions import Caution
from epifit.errors import EpifitError

# A sound chain rejects four proposals in five, so a shorter rest can be chance.
_STUCK_AFTER = 100


def check_movement(names: list[str], warmup: np.ndarray, kept: np.ndarray, remedy: str) -> list[Caution]:
    """The arrays are by chain, iteration and parameter, and not rounded.

    A stuck chain is not just left out: it may sit where the posterior is highest.
    """
    chains, draws, _ = kept.shape
    recent = np.concatenate([warmup, kept], axis=1)[:, -max(draws, _STUCK_AFTER) :]
    still = np.ptp(recent, axis=1) == 0
    stuck = still if recent.shape[1] >= _STUCK_AFTER else still & still.all(axis=0)
    if stuck.any():
        numbers = ", ".join(str(number + 1) for number in np.flatnonzero(stuck.any(axis=1))[:10])
        which = ", ".join(name for name, is_stuck in zip(names, stuck.any(axis=0), strict=True) if is_stuck)
        raise EpifitError(
            f"{stuck.any(axis=1).sum()} of {chains} chains (number {numbers}) never moved in {which} during the last "
            f"{recent.shape[1]:,} iterations, so the draws are no posterior. {remedy}"
        )
    if resting := (np.ptp(kept, axis=1) == 0).any(axis=1).sum():
        text = (
            f"{resting} of {chains} chains did not move during the {draws} draws that were kept, which are too few to "
            "tell whether they are stuck. Do not use these results; keep more draws."
        )
        return [Caution("chain_at_rest", text)]
    return []
