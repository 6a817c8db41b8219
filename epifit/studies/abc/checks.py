"""ABC's checks of its own answer: simulations that failed, data out of reach, and how the generations ended."""

import warnings
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from epifit.cautions import Caution
from epifit.inference.regions import extent, widest, worded_region
from epifit.studies.abc.comparison import Comparison
from epifit.studies.abc.settings import Abc

_FEWEST_EFFECTIVE = 10
_MOST_LISTED = 3
# With this many simulations for each feature, data from the model lie outside them all once in 250 fits.
_SIMULATIONS_PER_FEATURE = 500


class Tally:
    """What all of a job's batches saw, those of dropped generations included."""

    def __init__(self, names: list[str]) -> None:
        self._names = names
        self.counts: Counter[str] = Counter()
        self.extents: dict[str, np.ndarray] = {}

    def add(self, batch: Mapping[str, Any]) -> None:
        self.counts.update(batch["counts"])
        for kind, found in batch["extents"].items():
            self.extents[kind] = widest(self.extents.get(kind, found), found)

    def cautions(self) -> list[Caution]:
        found = []
        if self.counts["failed"]:
            text = (
                f"{self._some('failed', 'gave NaN or infinity')} They were rejected, which takes weight from those "
                "values as if the data ruled them out. Mend the simulator or its summaries, or narrow the priors."
            )
            found.append(Caution("abc_failed_simulations", text))
        if self.counts["undefined"]:
            text = (
                f"{self._some('undefined', 'had a distance of NaN')} They were rejected, which takes weight from "
                "those values. Mend the distance; to reject a simulation on purpose, return infinity."
            )
            found.append(Caution("abc_nan_distance", text))
        if self.counts["hidden"]:
            text = (
                f"{self._some('hidden', 'held NaN or infinity and yet had a finite distance')} They were treated "
                "like any other. Check that the summaries and the distance are meant to handle such values."
            )
            found.append(Caution("abc_hidden_failures", text))
        return found

    def _some(self, kind: str, what: str) -> str:
        region = worded_region(self._names, self.extents[kind], self.extents["tried"])
        return f"{self.counts[kind]:,} of {self.counts['tried']:,} simulations {what}, with {region}."


def reach_cautions(comparison: Comparison, predicted: np.ndarray, tally: Tally) -> list[Caution]:
    """ABC returns the nearest simulations however far they are. `predicted` holds features from the posterior.

    One of many features can lie just outside the simulations by chance, so it must do so by a margin.
    """
    wanted, own = comparison.wanted, extent(predicted)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a feature that always failed
        spread = np.nanstd(np.where(np.isfinite(predicted), predicted, np.nan), axis=0)

    def beyond(ends: np.ndarray, margin: float) -> np.ndarray:
        return np.asarray(np.maximum(ends[0] - wanted, wanted - ends[1]) > margin * spread + 1e-9 * np.abs(wanted))

    missed = beyond(own, 1)
    if tally.counts["tried"] >= _SIMULATIONS_PER_FEATURE * len(wanted):
        missed |= beyond(widest(own, tally.extents["features"]), 0.25)
    if not missed.any():
        return []
    listed = "; ".join(
        f"{comparison.labels[k]} is {wanted[k]:.6g}, against {own[0, k]:.6g} to {own[1, k]:.6g}"
        for k in np.flatnonzero(missed)[:_MOST_LISTED]
    )
    text = (
        f"The model does not reach the data: {missed.sum():,} of {len(wanted):,} compared values lie outside all "
        f"{len(predicted):,} simulations from the posterior ({listed}). The result shows only where the model comes "
        "nearest, and its intervals may be far too narrow. Check the data's units, the priors and the model's noise."
    )
    return [Caution("abc_data_out_of_reach", text)]


def replay_cautions(replayed: Mapping[str, Any]) -> list[Caution]:
    runs = replayed["runs"]
    if replayed["differing"]:
        text = (
            f"The simulator does not take all its random numbers from `rng`: {replayed['differing']} of {runs} "
            "simulations changed when repeated with the same seed. The fit cannot be reproduced, and workers may "
            "repeat each other's numbers. Draw from `rng`, as in rng.binomial(n, p), or seed other generators from it."
        )
        return [Caution("abc_ignores_rng", text)]
    if replayed["is_self_seeded"]:
        text = (
            f"The simulator seeds a global generator itself: {runs} of {runs} simulations were the same when repeated, "
            "and none drew from `rng`. With the same noise in every simulation, the posterior is too narrow. Remove "
            "the seed and draw from `rng`."
        )
        return [Caution("abc_fixed_seed", text)]
    return []


def stage_cautions(rows: list[dict[str, Any]], reason: str, settings: Abc) -> list[Caution]:
    found, last = [], rows[-1]
    remedy = {"budget": "Raise abc.budget", "generations": "Raise abc.generations"}.get(reason, "Lower abc.acceptance")
    # After a pilot, the first generation is near the data already.
    if len(rows) == 1 and not settings.learns:
        text = f"ABC stopped by its {reason} after one generation, so its result is only the prior. {remedy}."
        found.append(Caution("abc_only_prior", text))
    elif settings.threshold and reason != "threshold":
        text = (
            f"ABC stopped by its {reason} at the threshold {last['threshold']:.3g}, above the "
            f"{settings.threshold:g} asked for. {remedy}, or compare fewer summaries."
        )
        found.append(Caution("abc_threshold_not_reached", text))
    elif settings.threshold and len(rows) == 2 and last["acceptance"] > 0.9 and not settings.learns:
        text = (
            f"{last['acceptance']:.0%} of simulations lie within abc.threshold, {settings.threshold:g}, so the result "
            "is little more than the prior. The threshold is in the units of the unscaled features: lower it."
        )
        found.append(Caution("abc_loose_threshold", text))
    if round(last["ess"]) < max(settings.population / 10, _FEWEST_EFFECTIVE):
        text = (
            f"ABC's last generation has an effective sample size of only {last['ess']:.0f}, of "
            f"{settings.population:,} points. Raise abc.kernel or abc.population."
        )
        found.append(Caution("abc_low_ess", text))
    return found
