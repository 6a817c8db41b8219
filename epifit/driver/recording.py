"""What a job tells MLflow, named so that the dashboard's own sorting, charts and comparisons work."""

import importlib.metadata
import platform
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from epifit.data.export import csv_text
from epifit.driver.checking import Checked
from epifit.driver.loading import resolved
from epifit.job.context import Child
from epifit.settings import flatten, map_files
from epifit.tracking.outbox import KIND_TAG, Outbox, mlflow_key
from epifit.version import __version__

_LIBRARIES = ("numpy", "scipy", "sympy", "pandas", "numba", "llvmlite", "ray", "mlflow")


def versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return {"epifit": __version__, "python": platform.python_version(), "platform": sys.platform, **libraries}


def _warning_tags(codes: Sequence[str]) -> dict[str, Any]:
    """Each code has a tag of its own, because MLflow can filter for a missing tag but has no NOT LIKE."""
    counts = Counter(sorted(codes))
    tags = {"epifit.warnings": len(codes), "epifit.warning_codes": ",".join(counts) or "none"}
    return tags | {mlflow_key(f"epifit.warning.{code}"): count for code, count in counts.items()}


class Recorder:
    def __init__(self, outbox: Outbox, checked: Checked) -> None:
        self._outbox, self._checked = outbox, checked
        self.step = ""

    def began(self) -> None:
        context, job, steps = self._checked.context, self._checked.context.job, self._checked.steps
        settings = {
            key: value for key, value in resolved(job, steps).items() if key not in ("run", "name", "parameters")
        }
        params = dict(flatten(map_files(settings, lambda path: path.name)))
        params |= {"study": "+".join(job.study), "model": context.model_name}
        tags = {KIND_TAG: "job", "epifit.steps": "+".join(steps)}
        tags |= {f"version.{name}": version for name, version in versions().items()}
        if context.has_problem:
            params |= {name: value for name, value in context.problem.fixed.items() if name not in job.priors}
            params |= {"data_sha256": context.problem.series.sha256}
        else:
            params |= job.parameters
        self._outbox.log(params, tags=tags, status="RUNNING", name=job.name, experiment=job.run.experiment)

    def progress(self, metrics: Mapping[str, float]) -> None:
        self._outbox.log(metrics=metrics, step=self._outbox.records)

    def child(self, child: Child) -> None:
        table = {} if child.table is None else {"table": csv_text(child.table)}
        self._outbox.log(child.params, child.metrics, {KIND_TAG: self.step}, child=child.name, **table)

    def finished(self, summary: Mapping[str, Any]) -> None:
        metrics = {**summary["estimates"], **summary.get("derived", {})}
        for name, (low, high) in summary.get("intervals", {}).items():
            metrics |= {f"{name}_low": low, f"{name}_high": high}
        metrics |= {key: summary.get(key) for key in ("loglik", "loglik_se", "aic", "seconds")}
        metrics |= {key: summary[key] for key in ("log_evidence", "log_evidence_se") if key in summary}
        maximum = summary.get("maximum", summary)
        if summary.get("bayesian") and maximum is not summary:
            metrics |= {f"maximum.{key}": maximum[key] for key in ("loglik", "loglik_se", "aic")}
            metrics |= {f"maximum.{name}": value for name, value in maximum["estimates"].items()}
        self.progress({"progress": 1.0, "best_loglik": maximum.get("loglik")})
        tags = _warning_tags(summary["warning_codes"]) | {"epifit.failed_tasks": summary["failed_tasks"]}
        self._outbox.log(metrics=metrics, tags=tags, artifacts=True, status="FINISHED")

    def stopped(self, status: str, cause: str) -> None:
        self._outbox.log(tags={"epifit.last_stop": cause}, status=status)
