"""Draws a model's observations, given its states."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epifit.errors import ModelError
from epifit.language.evaluate import evaluate
from epifit.language.multinomial import Share, sample_shares
from epifit.language.observations import Arguments
from epifit.language.series import Series
from epifit.language.spec import Observation


def draw_observations(
    observations: Sequence[Observation],
    series: Series,
    scope: Mapping[str, Any],
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Arrays by run and row, with the columns that they determine. NaN wherever no period of a column ends."""
    columns: dict[str, np.ndarray] = {}
    waiting: dict[str, Arguments] = {}
    for observation in observations:
        name, law = observation.name, observation.law
        wanted = np.broadcast_to(series.has_period(name), shape)
        arguments, columns[name] = _arguments(observation, scope, wanted), np.full(shape, np.nan)
        if not isinstance(law, Share):
            columns[name][wanted] = law.sample(arguments, rng)
            with_drawn = {**scope, observation.symbol.name: columns[name]}
            columns |= {key: evaluate(each, with_drawn) for key, each in law.companions(observation.symbol).items()}
            continue
        waiting[name] = arguments
        if law.is_last:
            chances = [each["probability"] for each in waiting.values()]
            drawn = sample_shares(arguments["trials"], chances, arguments["other"], rng)
            for share, values in zip(waiting, drawn, strict=True):
                columns[share][wanted] = values
            waiting = {}
    return columns


def _arguments(observation: Observation, scope: Mapping[str, Any], wanted: np.ndarray) -> Arguments:
    law = observation.law

    def at_rows(formula: Any) -> np.ndarray:
        return np.asarray(np.broadcast_to(evaluate(formula, scope), wanted.shape)[wanted])

    arguments = {name: at_rows(formula) for name, formula in law.arguments.items()}
    for bad in np.flatnonzero(at_rows(law.valid()) == 0)[:1]:
        found = " and ".join(f"{name} {values[bad]:g}" for name, values in arguments.items())
        raise ModelError(f"Observation {observation.name!r} needs {law.demands}, but has {found}.")
    return arguments
