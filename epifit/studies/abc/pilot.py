"""The pilot, which learns summaries in rounds that close in on the data.

A regression over all of the priors is coarse where the data lie. So each round's summaries mark out
a region around the data, and the next round simulates there and learns again. Later summaries mean
nothing outside the region that they were learned in, so a simulation must lie in every earlier one.
ABC then runs on fresh simulations, with summaries and regions fixed, and its weights are valid.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epifit.cautions import Caution
from epifit.errors import EpifitError
from epifit.fingerprint import fingerprint
from epifit.inference.abc import Population, Proposal
from epifit.inference.likelihood_free.adjustment import normal_scores
from epifit.inference.likelihood_free.summaries import Summaries, learn_summaries
from epifit.job.unknowns import Unknowns
from epifit.runtime.tasks import Plan, Task, all_of
from epifit.studies.abc.checks import Tally
from epifit.studies.abc.comparison import Comparison, have_failed
from epifit.studies.abc.settings import Abc
from epifit.studies.abc.tasks import Generation, tally_of

_MOST_ROUNDS, _LEAST_IN_A_ROUND = 3, 2000
_FEWEST_TO_LEARN = 200
_HELD_OUT_EVERY = 5
# A region reaches this many errors in each summary, if it then holds between these shares of the simulations.
_REGION_ERRORS, _LEAST_SHARE, _MOST_SHARE = 3, 0.05, 1 / 3
_FEWEST_PARENTS, _FEWEST_APART = 60, 15
_MOST_PARENTS = 2000
# Equal features must give equal summaries, though a product of matrices rounds by a row's place.
_DIGITS = 8


@dataclass(frozen=True, eq=False)
class Learned(Comparison):
    """Compares the last of `rounds`, within a radius of the data by each of the others."""

    rounds: tuple[Summaries, ...]
    radii: tuple[float, ...]

    @classmethod
    def of(cls, given: Comparison, rounds: list[Summaries], radii: list[float]) -> Learned:
        known_by = fingerprint(given.fingerprint, rounds, radii)
        return cls(given.model, given.observed, given.distance, known_by, tuple(rounds), tuple(radii))

    @property
    def aim(self) -> np.ndarray:
        return np.zeros(len(self._centres[-1]))

    @property
    def is_scalable(self) -> bool:
        return False

    @cached_property
    def _centres(self) -> list[np.ndarray]:
        return [each(self.offsets(self.wanted[None]))[0] for each in self.rounds]

    def are_sound(self, data: np.ndarray, features: np.ndarray) -> np.ndarray:
        return ~have_failed(data, features)

    def summarise(self, data: np.ndarray, features: np.ndarray) -> np.ndarray:
        summaries = self.from_offsets(self.offsets(features))
        summaries[have_failed(data, features)] = np.inf
        return summaries

    def from_offsets(self, offsets: np.ndarray) -> np.ndarray:
        """Infinite outside the regions."""
        inside = np.arange(len(offsets))
        for each, centre, radius in zip(self.rounds, self._centres, (*self.radii, np.inf), strict=True):
            own = np.round(each(offsets[inside]) - centre, _DIGITS)
            is_within = self.distances(own, aim=np.zeros(len(centre))) <= radius
            inside, own = inside[is_within], own[is_within]
        summaries = np.full((len(offsets), own.shape[1]), np.inf)
        summaries[inside] = own
        return summaries


@dataclass(frozen=True, eq=False)
class Pilot:
    """`first` is the generation that ABC begins with."""

    first: Generation
    table: pd.DataFrame
    warnings: list[Caution]


def pilot_batch(generation: Generation, rng: np.random.Generator, size: int) -> dict[str, Any]:
    """The simulations that lie in the regions so far."""
    comparison, joint, points = generation.comparison, generation.joint, generation.propose(size, rng)
    data = comparison.model.simulate(joint.columns(points), comparison.observed, rng)
    features = comparison.model.features(data, comparison.observed)
    failed = have_failed(data, features)
    kept = ~failed
    if isinstance(comparison, Learned):
        summaries = comparison.summarise(data, features)
        kept = generation.accepts(summaries, comparison.distances(summaries))
    values = np.column_stack(list(joint.inferred(points).values()))
    tally = tally_of(values, ~failed, features, np.where(failed, np.inf, 0))
    return {"points": points[kept], "offsets": comparison.offsets(features[kept]), "tally": tally}


def batch_sizes(total: int, batch: int) -> Iterator[tuple[int, int]]:
    return enumerate(min(batch, total - first) for first in range(0, total, batch))


def run_pilot(given: Comparison, known: Unknowns, settings: Abc, tally: Tally, rng: np.random.Generator) -> Plan[Pilot]:
    generation, rows = Generation(given, known), []
    rounds: list[Summaries] = []
    radii: list[float] = []
    count = int(np.clip(settings.pilot // _LEAST_IN_A_ROUND, 1, _MOST_ROUNDS))
    # All simulations so far that lie in the regions. One that is held out stays so in every round.
    offsets, scores = np.empty((0, len(given.wanted)), np.float32), np.empty((0, len(known.priors)))
    held_out = np.empty(0, bool)
    for number in range(1, count + 1):
        size = (settings.pilot + number - 1) // count
        points, fresh = yield from _simulate(generation, size, settings.batch, f"abc/pilot/{number}", tally)
        if len(points) < _FEWEST_TO_LEARN:
            if rounds:
                break
            shortfall = f"Only {len(points):,} of the pilot's first {size:,} simulations can be learned from."
            raise EpifitError(" ".join([shortfall, *tally.cautions(), "Or raise abc.pilot."]))
        offsets, scores = np.r_[offsets, fresh], np.r_[scores, normal_scores(generation.joint, points)]
        held_out = np.r_[held_out, np.arange(len(points)) % _HELD_OUT_EVERY == 0]
        summaries = learn_summaries(offsets, scores, held_out, rng)
        rows += [
            {"round": number, "parameter": name, "explained": share, "used": used, "simulations": len(offsets)}
            for name, share, used in zip(known.priors, summaries.explained, summaries.used, strict=True)
        ]
        if not summaries.used.any():
            break
        rounds.append(summaries)
        learned = Learned.of(given, rounds, radii)
        distances = learned.distances(learned.from_offsets(offsets))
        radii.append(_radius(distances[-len(points) :], len(learned.aim)))
        inside = distances <= radii[-1]
        parents = points[inside[-len(points) :]][:_MOST_PARENTS]
        proposal = Proposal.around(Population(parents, generation.weights(parents)), settings.kernel)
        generation = Generation(learned, known, proposal, radii[-1])
        offsets, scores, held_out = offsets[inside], scores[inside], held_out[inside]
    table = pd.DataFrame(rows)
    if not rounds:
        raise EpifitError(
            f"No feature predicts any of {', '.join(known.priors)} in {len(offsets):,} pilot simulations, so ABC "
            "would return the priors. Check that the simulations depend on them, give other features, or raise "
            "abc.pilot."
        )
    first = Generation(generation.comparison, known, generation.proposal, max(radii[-1], settings.threshold))
    return Pilot(first, table, _cautions(table))


def _radius(distances: np.ndarray, dimensions: int) -> float:
    shares = [max(_LEAST_SHARE, _FEWEST_PARENTS / len(distances)), _MOST_SHARE]
    least, most = np.quantile(distances, shares, method="higher")
    radius = np.clip(_REGION_ERRORS * np.sqrt(dimensions), least, most)
    # Under a vague prior most simulations may be one and the same, such as all 0. A region with those never closes in.
    nearer = distances[distances < radius]
    if np.mean(distances <= radius) > _MOST_SHARE + _LEAST_SHARE and len(nearer) >= _FEWEST_APART:
        return float(nearer.max())
    return float(radius)


def _simulate(generation: Generation, total: int, batch: int, key: str, tally: Tally) -> Plan[list[np.ndarray]]:
    tasks = [Task(f"{key}/{n}", pilot_batch, generation, {"size": size}, size) for n, size in batch_sizes(total, batch)]
    results = yield from all_of(tasks)
    for result in results:
        tally.add(result["tally"])
    return [np.concatenate([result[name] for result in results]) for name in ("points", "offsets")]


def _cautions(table: pd.DataFrame) -> list[Caution]:
    used = table.groupby("parameter", sort=False).used.any()
    if used.all():
        return []
    text = (
        f"No feature predicts {', '.join(used.index[~used])} in the pilot's simulations, so no summary stands for "
        f"{'it' if (~used).sum() == 1 else 'them'}. Expect the prior back. Other features, or a larger abc.pilot, may "
        "find what these miss."
    )
    return [Caution("abc_parameter_not_predicted", text)]
