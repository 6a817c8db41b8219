"""One stage of ABC-SMC, from the priors to its last complete generation.

A generation is a numbered sequence of batches, and its population is the first accepted
proposals in that order. So fast simulations are not favoured, and the workers do not matter.

Scaling shapes the region in which a generation accepts, and so its `cut` has units of its own. The
region is fixed before the generation begins, which is all that the weights need. Thresholds and
distances are always those of the unscaled features.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epifit.errors import EpifitError
from epifit.inference.abc import Population, Proposal, next_threshold, spreads
from epifit.job.context import Child, Context
from epifit.job.stored import weight_column
from epifit.language.names import free_name
from epifit.runtime.tasks import Failure, Plan, Task
from epifit.studies.abc.checks import Tally
from epifit.studies.abc.settings import Abc
from epifit.studies.abc.tasks import Generation, try_batch

_MOST_BATCHES = 5000
_SCALE_BATCHES = 32
# A generation keeps rejected simulations, for the check of coverage, from its first batches with this many numbers.
_MOST_NEARBY = 3_000_000


@dataclass(frozen=True, eq=False)
class Accepted:
    points: np.ndarray
    distances: np.ndarray
    features: np.ndarray | None
    sample: np.ndarray | None
    simulations: int
    rate: float
    nearby: list[dict[str, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Stage:
    """The last complete population, a row for each generation, and what stopped them."""

    values: dict[str, np.ndarray]
    population: Population
    distances: np.ndarray
    rows: list[dict[str, Any]]
    stopped_by: str
    generation: Generation
    accepted: Accepted


def run_stage(context: Context, generation: Generation, settings: Abc, stage: int, tally: Tally) -> Plan[Stage]:
    """`generation` is the first."""
    joint, last, spent, rate = generation.joint, None, 0, 1.0
    rows: list[dict[str, Any]] = []
    for number in range(1, settings.generations + 1):
        allowed = min(settings.budget - spent, math.ceil(settings.population / settings.acceptance))
        found = yield from _fill(generation, settings, allowed, rate, f"abc/{stage}/{number}", tally)
        if found is None:
            if last is None:
                shortfall = f"Fewer than {settings.population:,} of {allowed:,} simulations had a finite distance."
                if settings.learns:
                    shortfall = (
                        f"Fewer than {settings.population:,} of {allowed:,} simulations came as near to the data as "
                        "the pilot had. Raise abc.budget, or lower abc.acceptance or abc.population."
                    )
                raise EpifitError(" ".join([shortfall, *tally.cautions()]))
            reason = "budget" if allowed == settings.budget - spent else "acceptance rate"
            return dataclasses.replace(last, stopped_by=reason)
        spent, rate, weights = spent + found.simulations, found.rate, generation.weights(found.points)
        population = Population(found.points, weights)
        threshold = float(found.distances.max()) if generation.threshold is None else generation.threshold
        metrics = {"threshold": threshold, "acceptance": rate, "ess": population.ess, "simulations": spent}
        rows.append({"stage": stage, "generation": number, **metrics})
        table = pd.DataFrame(joint.inferred(found.points))
        means = {name: weights @ column for name, column in table.items()}
        table[weight_column(table)], table[free_name("distance", table)] = weights, found.distances
        context.record(
            Child(f"stage {stage} generation {number}", {"stage": stage, "generation": number}, metrics | means, table)
        )
        last = Stage(joint.columns(found.points), population, found.distances, rows, "generations", generation, found)
        if threshold <= settings.threshold:
            return dataclasses.replace(last, stopped_by="threshold")
        generation = _following(generation, found, population, settings)
    assert last is not None
    return last


def _following(generation: Generation, found: Accepted, population: Population, settings: Abc) -> Generation:
    comparison, proposal = generation.comparison, Proposal.around(population, settings.kernel)
    if found.sample is None or found.features is None or settings.scaling == "none":
        threshold = next_threshold(found.distances, population.weights, settings.quantile)
        return Generation(comparison, generation.known, proposal, max(threshold, settings.threshold))
    scale = generation.spreads
    if scale is None or settings.scaling == "adaptive":
        scale = spreads(found.sample.astype(float))
    scaled = comparison.distances(found.features, scale)
    cut = next_threshold(scaled, population.weights, settings.quantile)
    if found.distances[scaled <= cut].max() > settings.threshold:
        return Generation(comparison, generation.known, proposal, None, scale, cut)
    # The last generation, whose cut need be no tighter than the threshold asks.
    cut = max(cut, settings.threshold / scale.max())
    return Generation(comparison, generation.known, proposal, settings.threshold, scale, cut)


def _fill(
    generation: Generation, settings: Abc, allowed: int, rate: float, key: str, tally: Tally
) -> Plan[Accepted | None]:
    """Rounds of batches until the population is full, or None once `allowed` simulations have not filled it."""
    results: list[dict[str, Any]] = []
    accepted = simulated = batches = 0
    nearby: list[dict[str, np.ndarray]] = []
    numbers = settings.batch * (len(generation.comparison.aim) + len(generation.known.priors))

    def arguments(batch: int, size: int) -> dict[str, Any]:
        """Only those that are in use, since they are part of a task's key in the journal."""
        extras = {"adjusting": settings.adjusts, "nearby": settings.checks_coverage and batch * numbers < _MOST_NEARBY}
        return {"size": size} | {name: True for name, is_wanted in extras.items() if is_wanted}

    while accepted < settings.population:
        if simulated >= allowed:
            return None
        expected = (settings.population - accepted) / ((accepted + 1) / simulated if simulated else rate)
        end = min(simulated + settings.batch * min(math.ceil(expected / settings.batch), _MOST_BATCHES), allowed)
        sizes = [min(settings.batch, end - first) for first in range(simulated, end, settings.batch)]
        tasks = [
            Task(f"{key}/{n}", try_batch, generation, arguments(n, size), size) for n, size in enumerate(sizes, batches)
        ]
        # A failed batch cannot be skipped: that would silently remove the parameters at which the model fails.
        for result in (yield tasks):
            if isinstance(result, Failure):
                raise result.error()
            tally.add(result["tally"])
            if len(result["points"]) or len(results) < _SCALE_BATCHES:
                results.append(result)
            accepted += len(result["points"])
            nearby += [result["nearby"]] if "nearby" in result else []
        simulated, batches = end, batches + len(sizes)

    def joined(name: str, parts: list[dict[str, Any]]) -> Any:
        return None if parts[0][name] is None else np.concatenate([part[name] for part in parts])

    points, distances, features = (joined(name, results) for name in ("points", "distances", "features"))
    first = slice(settings.population)
    sample = joined("sample", results[:_SCALE_BATCHES])
    return Accepted(
        points[first],
        distances[first],
        None if features is None else features[first],
        sample,
        simulated,
        accepted / simulated,
        nearby,
    )
