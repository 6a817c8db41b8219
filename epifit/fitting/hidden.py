"""The table `hidden`: what drifts in a model, and the curves derived from it, such as R(t), given the data."""

import numpy as np
import pandas as pd

from epifit.inference.hidden import FIELDS, smooth
from epifit.job.bands import time_columns
from epifit.job.problem import Target
from epifit.language.spec import ModelSpec
from epifit.report.parts import Section, band_figure
from epifit.runtime.tasks import Plan, Task, all_of
from epifit.storage.folder import Stored

_MOST_VARIABLES = 24


def _variables(spec: ModelSpec) -> list[str]:
    """Simulations that ignore the data say little of a state that drifts. Without one, they serve."""
    real = [state.name for state in spec.states if state.is_real]
    return [*spec.curves, *real][:_MOST_VARIABLES] if real else []


def follow(target: Target, rng: np.random.Generator, values: dict[str, float], particles: int) -> dict[str, np.ndarray]:
    return {"curves": smooth(target.spec, target.series, values, _variables(target.spec), particles, rng)}


def hidden_tables(target: Target, values: dict[str, float], particles: int) -> Plan[dict[str, pd.DataFrame]]:
    if not (names := _variables(target.spec)):
        return {}
    arguments = {"values": values, "particles": particles}
    (found,) = yield from all_of([Task("diagnostics/hidden", follow, target, arguments, particles)])
    frames = (
        pd.DataFrame({"variable": name, **time_columns(target.series), **dict(zip(FIELDS, own.T, strict=True))})
        for name, own in zip(names, found["curves"], strict=True)
    )
    return {"hidden": pd.concat(frames, ignore_index=True)}


def hidden_section(stored: Stored) -> Section:
    table = stored.tables["hidden"]
    text = (
        f"Each time is judged by the data until then, and typically {table.rows_ahead.median():.0f} rows beyond. The "
        "last rows have none beyond them, so they show a change late. The bands hold the parameters at the maximum of "
        "the likelihood, and do not allow for an error in those."
    )
    return Section("Hidden curves, given the data", text, figures={"hidden": band_figure(stored, table, "paths")})
