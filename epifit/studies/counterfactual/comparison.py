"""Sets a scenario's courses against the unchanged ones, path by path."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit.cautions import Caution
from epifit.conditioning.paths import Paths
from epifit.conditioning.tables import described, groups_of
from epifit.studies.counterfactual.changes import Change

Variables = dict[str, np.ndarray]

# The share of unchanged runs beyond what happened, on its side, under which the model is doubted.
_OFF_COURSE = 0.0025


@dataclass(frozen=True, eq=False)
class Comparison:
    """Arrays are by path and row. `by_row` and `running` are as `counting` gives them."""

    change: Change
    happened: Variables
    unchanged: Variables
    changed: Variables
    by_row: list[str]
    running: list[str]

    def rows(self, paths: Paths) -> Iterator[dict[str, Any]]:
        for unit, own in groups_of(self.change.problem.series):
            real, unchanged, changed = (self._outcomes(of, own) for of in (self.happened, self.unchanged, self.changed))
            for key in real:
                about = {"scenario": self.change.scenario.name, **unit, "variable": key[0], "of": key[1]}
                found = {"happened": real[key], "unchanged": unchanged[key], "changed": changed[key]}
                for measure, values in (found | {"averted": unchanged[key] - changed[key]}).items():
                    row = about | {"measure": measure} | described(values) | {"mean_se": _error(values, paths)}
                    if measure == "averted":
                        row |= {"chance_fewer": float(np.mean(values > 0)), "chance_more": float(np.mean(values < 0))}
                    yield row

    def warnings(self, is_null: bool) -> Iterator[Caution]:
        problem = self.change.problem
        key, after = self.change.key, problem.series.calendar.label(self.change.after)
        if not is_null and all(np.array_equal(each, self.changed[name], True) for name, each in self.unchanged.items()):
            text = f"{key} changed nothing in any course. Check that what it changes still acts after {after}."
            yield Caution("change_too_late", text)
        real, unchanged = (self._outcomes(of, problem.series.unit_rows) for of in (self.happened, self.unchanged))
        for name, of in real:
            if of == "total" and "[" not in name and _are_apart(real[name, of], unchanged[name, of]):
                yield Caution(
                    "course_not_repeated",
                    f"{key}: run on unchanged from {after}, the model gives about {unchanged[name, of].mean():,.4g} "
                    f"{name}, and hardly ever the {real[name, of].mean():,.4g} that the data imply. The scenario is "
                    "then compared with a course that did not happen. Check the model's fit after that time.",
                )
                return

    def _outcomes(self, variables: Variables, units: list[slice]) -> dict[tuple[str, str], np.ndarray]:
        """For each path, by variable and what is taken of it, over these units' rows after the change."""
        problem, found = self.change.problem, {}
        spans = [slice(self.change.last_rows[problem.series.unit_of_row[rows.start]], rows.stop) for rows in units]
        for name, paths in variables.items():
            parts = [np.asarray(paths[:, span], float) for span in spans]
            if name in self.by_row:
                found[name, "total"] = np.sum([np.nansum(part[:, 1:], axis=1) for part in parts], axis=0)
            elif name in self.running:
                found[name, "total"] = np.sum([part[:, -1] - np.nan_to_num(part[:, 0]) for part in parts], axis=0)
            elif len(parts) == 1 and parts[0].shape[1] > 1:
                found[name, "peak"], found[name, "end"] = np.fmax.reduce(parts[0][:, 1:], axis=1), parts[0][:, -1]
        return found


def _error(values: np.ndarray, paths: Paths) -> float:
    """A filter's paths share some of their error."""
    if paths.filters == 1:
        return np.nan
    with np.errstate(invalid="ignore"):
        return float(values.reshape(paths.filters, -1).mean(axis=1).std(ddof=1) / np.sqrt(paths.effective_filters))


def _are_apart(real: np.ndarray, simulated: np.ndarray) -> bool:
    slack = 1e-4 * np.abs(real)  # a deterministic model repeats itself only to its solver's tolerance
    return bool(min(np.mean(simulated >= real - slack), np.mean(simulated <= real + slack)) < _OFF_COURSE)
