"""A whole job: the shared sections, and one for each study."""

import copy
import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pydantic

from epifit.catalogue import STUDIES
from epifit.data.text import read_bytes
from epifit.errors import InputError, suggest
from epifit.job.keys import read_toml, set_key
from epifit.job.sections import JobCore
from epifit.settings import flatten, map_files, validated
from epifit.storage.folder import SUMMARY


def _section(kind: type[pydantic.BaseModel]) -> tuple[Any, Any]:
    is_complete = not any(field.is_required() for field in kind.model_fields.values())
    return (kind, kind()) if is_complete else (kind | None, None)


_SECTIONS: dict[str, Any] = {name: _section(study.settings) for name, study in STUDIES.items()}
_Job = pydantic.create_model("Job", __base__=JobCore, **_SECTIONS)


def make_job(given: Mapping[str, Any], label: str = "The job", folder: Path | None = None) -> JobCore:
    """Validates a job's keys. Paths are relative to `folder`."""
    given = dict(given)
    if isinstance(earlier := given.get("start_from"), str | Path) and ((folder or Path()) / earlier).is_dir():
        given["start_from"] = Path(earlier) / SUMMARY
    job = validated(_Job, given, label, folder)
    for name in job.study:
        if name not in STUDIES:
            raise InputError(f"{label}: study: there is no study {name!r}. {suggest(name, STUDIES)}")
        if job.study.count(name) > 1:
            raise InputError(f"{label}: study: {name!r} is listed twice.")
        if getattr(job, name) is None:
            required = [key for key, field in STUDIES[name].settings.model_fields.items() if field.is_required()]
            raise InputError(f"{label}: the study {name!r} needs a [{name}] section with {', '.join(required)}.")
    return job


def read_job(path: Path, changes: Mapping[str, Any] | None = None) -> JobCore:
    """`changes` sets dotted keys."""
    given = {"name": path.stem} | read_toml(path)
    for key, value in (changes or {}).items():
        set_key(given, key, copy.deepcopy(value) if isinstance(value, dict | list) else value)
    return make_job(given, path.name, path.absolute().parent)


def steps_of(job: JobCore) -> list[str]:
    """The job's studies, with a search before the first that needs a fit and has none."""
    steps: list[str] = []
    for name in job.study:
        if STUDIES[name].needs_fit and not job.start_from and not any(STUDIES[step].makes_fit for step in steps):
            steps.append("search")
        steps.append(name)
    return list(dict.fromkeys(steps))


def resolved(job: JobCore) -> dict[str, Any]:
    """Every setting that bears on the job, defaults included."""
    unused = set(STUDIES) - set(steps_of(job)) - job.model_fields_set
    return {key: value for key, value in job.dump().items() if key not in unused}


def file_digest(path: Path) -> str:
    return hashlib.sha256(read_bytes(path)).hexdigest()


def identity(job: JobCore) -> dict[str, Any]:
    """The settings that decide the results, with each file given by its content."""
    chosen = job.model_dump(exclude_defaults=True, exclude={"name", "run"}, by_alias=True)
    # The order of these decides the design of starts, and flattened keys would lose it.
    return dict(flatten(map_files(chosen, file_digest))) | {"estimate": list(job.estimate)}
