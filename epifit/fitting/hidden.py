"""The table `hidden`: what drifts in a model, and the curves derived from it, such as R(t), given the data."""

from functools import partial

import numpy as np
import pandas as pd

from epifit.inference.hidden import FIELDS, smooth
from epifit.job.bands import time_columns
from epifit.job.problem import Target
from epifit.language.spec import ModelSpec
from epifit.report.findings.phrases import REPRODUCTION, Phrases, against_one, is_known, span
from epifit.report.parts import Finding, Section, band_figure
from epifit.runtime.tasks import Plan, Task, all_of
from epifit.storage.folder import Stored

_MOST_VARIABLES, _MOST_FINDINGS = 24, 3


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
    figures = {"hidden": band_figure(stored, table, "paths")}
    return Section("Hidden curves, given the data", text, figures=figures, findings=_latest_reproduction(stored))


def _latest_reproduction(stored: Stored) -> list[Finding]:
    phrases, table = Phrases(stored), stored.tables["hidden"]
    # A real state called R0 is a compartment, unless the model says otherwise.
    names = [n for n in table.variable.unique() if phrases.role(n) == "reproduction" and n.partition("[")[0] != "R0"]
    rows = table[table.variable.isin(names) & table["median"].map(is_known)]
    latest = rows.groupby(["variable", "unit"] if "unit" in rows else ["variable"], sort=False).tail(1)
    found = []
    for row in latest.to_dict("records") if len(latest) <= _MOST_FINDINGS else ():
        name, ends = row["variable"], (row["q025"], row["q975"])
        place = f" of {row['unit']}" if "unit" in row else ""
        text = (
            f"At the end of the data{place}, {phrases.display.when(row['time'])}, "
            f"{phrases.called(name)} is estimated at {phrases.number(name, row['median'])} (95% interval "
            f"{span(ends, partial(phrases.number, name))}, with the parameters held at their best fit)."
        )
        found.append(Finding("spread", text + against_one(ends), caveat=REPRODUCTION))
    return found
