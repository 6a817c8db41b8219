"""The ready jobs, and copying one as a start."""

import shutil
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from epifit.errors import InputError, suggest
from epifit.paths import examples_folder


def examples() -> dict[str, str]:
    """By name, the first line of each job's opening comment."""
    paths = sorted(examples_folder().glob("*.toml"))
    return {path.stem: path.read_text("utf-8").partition("\n")[0].lstrip("# ") for path in paths}


def example_path(name: str) -> Path:
    if (name := name.removesuffix(".toml")) not in examples():
        raise InputError(f"There is no example {name!r}. {suggest(name, examples())}")
    return examples_folder() / f"{name}.toml"


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)


def copy_example(name: str, folder: Path) -> Path:
    """Copies the job and the files that it names, and returns the job's new path. Nothing is overwritten."""
    job, source = example_path(name), examples_folder()
    named = [text for text in _texts(tomllib.loads(job.read_text("utf-8"))) if (source / text).is_file()]
    files = list(dict.fromkeys([job.name, *named]))
    for file in files:
        if (folder / file).exists() and (folder / file).read_bytes() != (source / file).read_bytes():
            raise InputError(f"{folder / file} exists and differs from the example's. Choose another folder.")
    for file in files:
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source / file, folder / file)
    return folder / job.name
