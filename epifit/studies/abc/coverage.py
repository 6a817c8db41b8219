"""The check of coverage, on the simulations of a stage's last generation, accepted or not."""

import numpy as np
import pandas as pd

from epifit.cautions import Caution
from epifit.inference.abc import Population
from epifit.inference.likelihood_free.adjustment import adjust
from epifit.inference.likelihood_free.coverage import Coverage, check_coverage
from epifit.studies.abc.generations import Stage

_STAND_INS, _FEWEST_EFFECTIVE = 300, 30


def coverage_of(stage: Stage, adjusts: bool, rng: np.random.Generator) -> tuple[pd.DataFrame | None, list[Caution]]:
    found = _coverage(stage, adjusts, rng)
    if found is None or not len(found.ranks) or found.effective < _FEWEST_EFFECTIVE:
        text = (
            "Coverage was not checked: too few of the simulations kept for it lie near the data and near each other. "
            "Raise abc.population, or compare fewer summaries."
        )
        return None, [Caution("abc_coverage_not_checked", text)]
    table = pd.DataFrame({"parameter": list(stage.generation.known.priors)})
    for level in (50, 95):
        table[f"covered_{level}"], table[f"se_{level}"] = found.covered(level / 100), found.error(level / 100)
    table = table.assign(verdict=found.verdicts(), simulations=len(found.ranks), effective=found.effective)
    return table, _cautions(table, adjusts)


def _coverage(stage: Stage, adjusts: bool, rng: np.random.Generator) -> Coverage | None:
    generation, size = stage.generation, len(stage.accepted.points)
    comparison, joint = generation.comparison, generation.joint
    points, summaries = (np.concatenate([part[n] for part in stage.accepted.nearby]) for n in ("points", "summaries"))
    distances = comparison.distances(summaries)
    accepted = np.flatnonzero(generation.accepts(summaries, distances))
    if len(accepted) < _FEWEST_EFFECTIVE:
        return None
    if generation.spreads is not None:
        distances = comparison.distances(summaries, generation.spreads)
    weights = generation.weights(points)

    def posterior_of(index: int) -> Population | None:
        aim = summaries[index]
        near = np.flatnonzero(generation.accepts(summaries, comparison.distances(summaries, aim=aim), aim))
        near = near[near != index][:size]
        if not weights[near].any():
            return None
        population = Population(points[near], weights[near] / weights[near].sum())
        return adjust(joint, population, summaries[near], aim).population if adjusts else population

    stand_ins = accepted[np.argsort(distances[accepted], kind="stable")[:_STAND_INS]]
    return check_coverage(Population(points, weights), stand_ins, posterior_of, rng)


def _cautions(table: pd.DataFrame, adjusts: bool) -> list[Caution]:
    def listed(verdict: str) -> str:
        rows = table[table.verdict == verdict].itertuples()
        return ", ".join(f"{row.parameter} ({row.covered_50:.0%} and {row.covered_95:.0%})" for row in rows)

    found, opening = (
        [],
        f"On {table.simulations[0]} simulations like the data, the 50% and 95% intervals held the truth",
    )
    if names := listed("too narrow"):
        text = (
            f"{opening} too seldom for {names}. They are too narrow or off centre. Raise abc.population and "
            "abc.budget, or abc.kernel if the effective sample size is low."
        )
        found.append(Caution("abc_intervals_too_narrow", text))
    if names := listed("too wide"):
        remedy = "Raise abc.budget" if adjusts else "Raise abc.budget, or set abc.adjust"
        text = f"{opening} too often for {names}. The threshold still widens them. {remedy}."
        found.append(Caution("abc_intervals_too_wide", text))
    return found
