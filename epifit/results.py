"""What a job found."""

from __future__ import annotations

import copy
import html
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from epifit.catalogue import SECTIONS, STUDIES
from epifit.cautions import read_cautions
from epifit.driver.loading import make_job
from epifit.driver.run import run_job
from epifit.errors import InputError, suggest
from epifit.job.sections import JobCore
from epifit.report.display import Display
from epifit.report.opening import Statement, opening_of
from epifit.settings import Settings
from epifit.storage.folder import REPORT, Stored, read_folder, summary_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Results(Stored):
    """A result folder in memory. Its methods run further studies from its fit, each into a folder of its own."""

    as_run: JobCore | None = None
    """The job as it ran, which may hold a model and data given from Python."""

    @property
    def estimates(self) -> dict[str, float]:
        return dict(self.summary["estimates"])

    @property
    def estimate_kind(self) -> str:
        """What `estimates` are, and with them the likelihood and the intervals: maximum, posterior or given."""
        in_format_1 = "posterior" if self.summary.get("bayesian") else "maximum" if self.estimates else "given"
        return str(self.summary.get("estimate_kind", in_format_1))

    @property
    def derived(self) -> dict[str, float]:
        return dict(self.summary.get("derived", {}))

    @property
    def intervals(self) -> dict[str, tuple[float | None, float | None]]:
        """None is an open end."""
        return {name: (low, high) for name, (low, high) in self.summary.get("intervals", {}).items()}

    @property
    def loglik(self) -> float | None:
        return self.summary.get("loglik")

    @property
    def loglik_se(self) -> float | None:
        return self.summary.get("loglik_se")

    @property
    def aic(self) -> float | None:
        """None beside a posterior; `summary["maximum"]` then has the search's."""
        return self.summary.get("aic")

    @property
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    @property
    def warning_codes(self) -> list[str]:
        """The code of each of `warnings`, in the same order."""
        return [each.code for each in read_cautions(self.summary)]

    @property
    def findings(self) -> list[Statement]:
        """The sentences with which the report opens, each with its `question`, `text`, `caveat` and `doubts`."""
        return opening_of(self, SECTIONS).statements

    @property
    def report(self) -> Path:
        return self.folder / REPORT

    def plot(self, name: str | None = None) -> Figure:
        """One of the report's figures; by default, the last study's main one."""
        from epifit.report.page import sections

        made = sections(self, SECTIONS)
        figures = {key: figure for section in made.values() for key, figure in section.figures.items()}
        if name is None:
            last = [made.get(key) for key in STUDIES[self.summary["steps"][-1]].sections]
            own = [key for section in last if section and not section.is_diagnostic for key in section.figures]
            name = next(iter(own or figures), "")
        if name not in figures:
            raise InputError(f"These results have no figure {name!r}. {suggest(name, figures)}")
        return figures[name]

    def then(self, study: str, *, out: str | Path | None = None, quiet: bool = False, **settings: Any) -> Results:
        """Runs a study from this job's estimates. The settings are the keys of the study's section in a job file."""
        if self.as_run is None and self.summary.get("from_python"):
            raise InputError(
                f"{self.folder} does not hold its model and data. Use epifit.study(..., start_from=folder)."
            )
        given = copy.deepcopy(self.job) if self.as_run is None else _as_given(self.as_run)
        section = given.get(study, {})
        given |= {"study": study, study: (section if isinstance(section, dict) else _as_given(section)) | settings}
        if self.estimates:
            given["start_from"] = summary_of(self.folder, self.summary)
        return run_and_load(make_job(given), out, quiet)

    def profile(self, *names: str, **settings: Any) -> Results:
        """Profiles the named parameters or derived quantities; by default, all."""
        if names:
            settings["over"] = names
        return self.then("profile", **settings)

    def compare(self, *variants: dict[str, Any], **settings: Any) -> Results:
        if variants:
            settings["variants"] = variants
        return self.then("compare", **settings)

    def sensitivity(self, scenarios: dict[str, dict[str, Any]], **settings: Any) -> Results:
        return self.then("sensitivity", scenarios=scenarios, **settings)

    def recovery(self, **settings: Any) -> Results:
        return self.then("recovery", **settings)

    def predict(self, **settings: Any) -> Results:
        return self.then("predict", **settings)

    def _text_parts(self) -> tuple[pd.DataFrame, list[str]]:
        display = Display(self.summary)
        lines = [
            display.likelihood(),
            *display.conditions(),
            *(f"Warning: {each.with_code}" for each in read_cautions(self.summary)),
            f"Folder: {self.folder}",
        ]
        return display.estimates(), [line for line in lines if line]

    def __repr__(self) -> str:
        table, lines = self._text_parts()
        return "\n".join([table.to_string(index=False)] * bool(len(table)) + lines)

    def _repr_html_(self) -> str:
        table, lines = self._text_parts()
        return table.to_html(index=False) * bool(len(table)) + "".join(f"<p>{html.escape(line)}</p>" for line in lines)


def _as_given(settings: Settings) -> dict[str, Any]:
    """With the models, tables and functions that came from Python, which a stored job lacks."""
    return {name: value for name, value in settings if name in settings.model_fields_set and value is not None}


def load(folder: str | Path) -> Results:
    """Opens a finished result folder."""
    return Results(**vars(read_folder(Path(folder).absolute())))


def run_and_load(job: JobCore, out: str | Path | None, quiet: bool) -> Results:
    return Results(**vars(read_folder(run_job(job, None if out is None else Path(out), quiet=quiet))), as_run=job)
