"""A whole job: the shared sections, and one for each study."""

import copy
import datetime
import hashlib
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import pydantic

from epifit.catalogue import STUDIES
from epifit.data.text import read_bytes
from epifit.errors import InputError, suggest
from epifit.job.keys import read_toml, set_key
from epifit.job.sections import JobCore
from epifit.settings import flatten, map_files, validated
from epifit.storage.folder import plain


def _section(kind: type[pydantic.BaseModel]) -> tuple[Any, Any]:
    is_complete = not any(field.is_required() for field in kind.model_fields.values())
    return (kind, kind()) if is_complete else (kind | None, None)


_SECTIONS: dict[str, Any] = {name: _section(study.settings) for name, study in STUDIES.items()}
_Job = pydantic.create_model("Job", __base__=JobCore, **_SECTIONS)


def make_job(given: Mapping[str, Any], label: str = "The job", folder: Path | None = None) -> JobCore:
    """Validates a job's keys. Paths are relative to `folder`."""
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


def resolved(job: JobCore, steps: Collection[str]) -> dict[str, Any]:
    """Every setting that bears on the job, defaults included."""
    unused = set(STUDIES) - set(steps) - job.model_fields_set
    return {key: value for key, value in job.dump().items() if key not in unused}


def parts_of(value: Any) -> Iterator[Any]:
    """Every section and value in a job, at any depth."""
    yield value
    if isinstance(value, pydantic.BaseModel):
        value = dict(value)
    for inner in value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ():
        yield from parts_of(inner)


def is_from_python(job: JobCore) -> bool:
    """Whether it holds something that no job file can, such as a model, a table or a function."""
    storable = pydantic.BaseModel | dict | list | tuple | Path | str | int | float | datetime.date | None
    return not all(isinstance(part, storable) for part in parts_of(job))


def chosen_settings(job: JobCore) -> dict[str, Any]:
    """Those that can change a result. Defaults are left out, so that a new setting changes no older job."""
    return job.model_dump(exclude_defaults=True, exclude={"name", "run"}, by_alias=True)


def flat_settings(job: JobCore) -> dict[str, Any]:
    """As dotted keys, with a hash for each file: what a manifest holds to name a change by."""
    hashed = map_files(chosen_settings(job), lambda path: hashlib.sha256(read_bytes(path)).hexdigest())
    return dict(plain(dict(flatten(hashed)) | {"estimate": list(job.estimate)}))
