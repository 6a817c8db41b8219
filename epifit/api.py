"""Everything that the command line does, from Python.

Where a function takes `model`, that is a `Model`, a built-in model's name, or the keys of a job's
[model] section. `data` is a file, a DataFrame, or the keys of [data]. A job file's path can stand
in for both.
"""

import copy
import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import pandas as pd

from epifit.cautions import Caution
from epifit.driver import examples as ready, quick, submit as submitting
from epifit.driver.loading import make_job, read_job
from epifit.driver.quick import Loglik
from epifit.families.hospital.records import Prepared, prepare_records
from epifit.job.keys import set_key
from epifit.job.sections import JobCore
from epifit.results import Results, load, run_and_load
from epifit.runtime.connection import connected
from epifit.settings import validated
from epifit.studies.rt import Rt, rt_table
from epifit.tracking import server, transfer

Location = str | Path
type Data = Location | pd.DataFrame | Mapping[str, Any] | None


def _data_keys(data: Data) -> dict[str, Any]:
    if isinstance(data, Mapping):
        others = {key: value for key, value in data.items() if key != "file"}
        if isinstance(table := others.get("covariates"), str | Path):
            others["covariates"] = Path(table).expanduser().absolute()
        return others | _data_keys(data.get("file"))
    if isinstance(data, pd.DataFrame):
        return {"frame": data}
    return {} if data is None else {"file": Path(data).expanduser().absolute()}


def _panel_keys(panel: Mapping[str, Any] | None) -> dict[str, Any]:
    keys = {f"panel.{key}": value for key, value in (panel or {}).items()}
    if isinstance(table := keys.get("panel.parameters"), str | Path):
        keys["panel.parameters"] = Path(table).expanduser().absolute()
    return keys


def _job(model: Any, data: Data, parameters: Mapping[str, Any] | None, keys: Mapping[str, Any]) -> JobCore:
    """`keys` are dotted job keys; one that is None is left as it is."""
    changes = {f"data.{key}": value for key, value in _data_keys(data).items()}
    changes |= {f"parameters.{name}": value for name, value in (parameters or {}).items()}
    changes |= {key: value for key, value in keys.items() if value is not None}
    if isinstance(model, Path) or (isinstance(model, str) and model.endswith(".toml")):
        return read_job(Path(model), changes)
    if isinstance(model, str | Mapping):
        section = {"name": model} if isinstance(model, str) else dict(model)
        given: dict[str, Any] = {"name": section.get("name", "job"), "model": section}
    else:
        given = {"name": getattr(model, "name", "job"), "model": {"declared": model}}
    for key, value in changes.items():
        set_key(given, key, value)
    return make_job(given)


def run(
    job: Location,
    *,
    data: Data = None,
    parameters: Mapping[str, Any] | None = None,
    set: Mapping[str, Any] | None = None,
    out: Location | None = None,
    seed: int | None = None,
    workers: int | None = None,
    address: str | None = None,
    quiet: bool = False,
) -> Results:
    """Runs or resumes a job file. `set` changes dotted job keys."""
    keys = {"seed": seed, "run.workers": workers, "run.address": address, **(set or {})}
    return run_and_load(_job(Path(job), data, parameters, keys), out, quiet)


def study(
    name: str,
    model: Any = None,
    data: Data = None,
    *,
    estimate: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    start_from: Location | None = None,
    set: Mapping[str, Any] | None = None,
    out: Location | None = None,
    seed: int | None = None,
    workers: int | None = None,
    address: str | None = None,
    quiet: bool = False,
    **settings: Any,
) -> Results:
    """Runs any study. The settings are the keys of its section in a job file."""
    keys = {"study": name, "estimate": estimate and dict(estimate), "start_from": start_from, "seed": seed}
    keys |= {"run.workers": workers, "run.address": address}
    keys |= {f"{name}.{key}": value for key, value in settings.items()} | dict(set or {})
    return run_and_load(_job({} if model is None else model, data, parameters, keys), out, quiet)


def search(model: Any, data: Data = None, estimate: Mapping[str, Any] | None = None, **options: Any) -> Results:
    """Finds the maximum likelihood within the ranges of `estimate`. Takes the options of `study`."""
    return study("search", model, data, estimate=estimate, **options)


def demo(out: Location | None = None, **options: Any) -> Results:
    """A short search on the bundled, simulated hospital outbreak. Takes the options of `run`."""
    return run(ready.example_path("demo"), out=out, **options)


def examples() -> dict[str, str]:
    return ready.examples()


def init(name: str, folder: Location | None = None) -> Path:
    """Copies an example with its data, and returns the job file's path."""
    return ready.copy_example(name, Path(folder or name))


def check(
    job: Location,
    *,
    data: Data = None,
    parameters: Mapping[str, Any] | None = None,
    set: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Validates a job and its data. Returns what was read, and the plan in core-hours."""
    return quick.describe(_job(Path(job), data, parameters, set or {}))


def loglik(
    model: Any,
    data: Data = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    particles: int | None = None,
    replicates: int | None = None,
    se: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    address: str | None = None,
    panel: Mapping[str, Any] | None = None,
) -> Loglik:
    """`panel` has the keys of that section in a job file."""
    keys = {"loglik.particles": particles, "loglik.replicates": replicates, "loglik.se": se, "seed": seed}
    keys |= _panel_keys(panel)
    return quick.loglik(_job(model, data, parameters, keys | {"run.workers": workers, "run.address": address}))


def simulate(
    model: Any,
    data: Data = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    end: Any = None,
    states: bool = False,
    at_least: dict[str, float] | None = None,
    seed: int | None = None,
    panel: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Simulated data with the rows and covariates of `data` or, without data, up to the time `end`."""
    job = _job(model, data, parameters, {"seed": seed, "data.end": end} | _panel_keys(panel))
    return quick.simulated_table(
        job, lambda warning: warnings.warn(warning.with_code, stacklevel=4), states=states, at_least=at_least
    )


def rt(
    data: Data, column: str, si_mean: float | None = None, si_sd: float | None = None, **settings: Any
) -> pd.DataFrame:
    """R(t) from daily counts or longer totals (Cori et al. 2013). The settings are the keys of the study `rt`."""
    given = {"column": column, "si_mean": si_mean, "si_sd": si_sd, "data": _data_keys(data), **settings}
    checked = validated(Rt, {key: value for key, value in given.items() if value is not None}, "rt")
    assert checked.data is not None
    cautions: list[Caution] = []
    table = rt_table(checked.data, checked, cautions.append)
    for caution in cautions:
        warnings.warn(caution.with_code, stacklevel=2)
    return table


def prepare(
    stays: Location | pd.DataFrame,
    tests: Location | pd.DataFrame,
    *,
    longest_gap: int | None = None,
    set: Mapping[str, Any] | None = None,
    **form: Any,
) -> Prepared:
    """Daily totals from records of stays and tests.

    `form` takes settings for both tables, such as `columns`. `set` takes dotted keys as `--set` does, and so those of
    one table: `set={"stays.columns.patient": "MRN"}`.
    """
    first, second = (source if isinstance(source, pd.DataFrame) else Path(source) for source in (stays, tests))
    given = copy.deepcopy({**form, "longest_gap": longest_gap})
    for key, value in (set or {}).items():
        set_key(given, key, value)
    return prepare_records(first, second, given)


def cluster(workers: int | None = None, address: str | None = None) -> AbstractContextManager[None]:
    """Keeps one Ray open for all the calls in a `with` block, which saves a few seconds on each."""
    return connected(address, workers)


def submit(
    job: Location,
    address: str,
    *,
    out: str | None = None,
    detach: bool = False,
    data: Data = None,
    set: Mapping[str, Any] | None = None,
) -> submitting.Submitted:
    """Sends a job file to a Ray cluster's job server."""
    return submitting.submit(_job(Path(job), data, None, set or {}), address, out, detach=detach)


def pull(run_id: str, out: Location) -> Results:
    """Fetches a run's result folder from MLflow."""
    transfer.pull(run_id, Path(out))
    return load(out)


def sync(folder: Location) -> str:
    """Sends MLflow whatever it lacks of a result folder, and returns the run's id."""
    return transfer.sync(Path(folder))[0]


def ui(port: int = 5000) -> None:
    """Serves MLflow's dashboard until interrupted."""
    server.serve_dashboard(port, print)
