"""Forecasts of periods that are partly past and not yet reported in full."""

from collections.abc import Mapping

import numpy as np

from epifit.cautions import Caution
from epifit.conditioning.future.series import Future
from epifit.kernels.clock.pieces import ROUNDED
from epifit.language.evaluate import evaluate
from epifit.language.lags import ReportedSoFar
from epifit.language.spec import Observation


def reported_so_far(observation: Observation) -> list[ReportedSoFar]:
    return [part for formula in observation.law.arguments.values() for part in formula.atoms(ReportedSoFar)]


def incomplete_cautions(future: Future, rows: np.ndarray, values: Mapping[str, float], key: str) -> list[Caution]:
    """Time up to `as_of` counts only as far as it had been reported, also in those of the `rows` that end later."""
    series, scope, found = future.series, future.scope | dict(values), {}
    for each in future.spec.observations:
        for part in reported_so_far(each):
            as_of, lags = evaluate(part.args[2], scope), part.lags
            is_begun = series.periods.get(each.name, series.starts) < as_of - ROUNDED * lags.every
            if len(open_rows := rows[(is_begun & (series.times > as_of - (lags.size - 1) * lags.every))[rows]]):
                found[each.stratum.of if each.stratum else each.name] = series.label(open_rows[-1])
    return [
        Caution(
            "forecast_incomplete",
            f"{key}: on {last}, {name!r} holds the time before as_of only as far as it was reported by then, so it is "
            "lower than it will come to be. Use the periods that begin after as_of, or a curve of the counter.",
        )
        for name, last in found.items()
    ]
