"""A result folder: its layout, its lock, and reading it back."""

import json
import math
import os
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from epifit.errors import InputError

FORMAT = 2
MANIFEST, SUMMARY, JOB, VERSIONS, REPORT = "manifest.json", "summary.json", "job.toml", "versions.json", "report.html"
JOURNAL, OUTBOX, TRACKING = "journal.bin", "tracking.bin", "tracking.json"
TABLES, FIGURES, EARLIER = "tables", "figures", "earlier"
POPULATION = "population.npz"
POSTERIOR_TABLES = ("posterior", "posterior_summary")
_LOCK = ".driver.lock"


def plain(value: Any) -> Any:
    """The value in JSON's types; a number that is not finite becomes None."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def write_whole(path: Path, content: str | bytes) -> None:
    """Readers see the old file or the new one, never a part."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, value: Any) -> None:
    write_whole(path, json.dumps(plain(value), indent=2, ensure_ascii=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text("utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} was not written by epifit.")
    if content.get("format", FORMAT) > FORMAT:
        raise InputError(f"{path} has format {content['format']}; this epifit reads up to {FORMAT}. Upgrade epifit.")
    return content


def is_claimed(path: Path) -> bool:
    try:
        with FileLock(path / _LOCK, timeout=0):
            return False
    except Timeout:
        return True


@contextmanager
def claim(path: Path) -> Iterator[None]:
    """Locks a new folder or a result folder."""
    is_empty = not path.exists() or (path.is_dir() and not any(path.glob("[!.]*")))
    if not is_empty and not (path / MANIFEST).exists():
        raise InputError(f"{path} exists and is not an epifit result folder. Choose a new or empty --out.")
    path.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path / _LOCK, timeout=0.2)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"Another epifit is writing to {path}. Wait for it, or choose another --out.") from None
    try:
        yield
    finally:
        lock.release()


def earlier_folder(path: Path, folder_id: str) -> Path:
    return path / EARLIER / folder_id[:8]


def set_aside(path: Path, manifest: Mapping[str, Any], *, with_journal: bool) -> None:
    """Moves the results into a result folder of their own. It may be repeated after a crash."""
    target = earlier_folder(path, manifest["id"])
    write_json(target / MANIFEST, manifest)
    names = [SUMMARY, JOB, VERSIONS, REPORT, TABLES, FIGURES, POPULATION, OUTBOX, TRACKING, *[JOURNAL] * with_journal]
    for part in [*(path / name for name in names), *path.glob("*.nc")]:
        if part.exists():
            part.replace(target / part.name)


def summary_of(path: Path, summary: Mapping[str, Any]) -> Path:
    """The file that holds this summary of the folder, which a later run may have set aside."""
    aside = dict.fromkeys(("seconds", "labels", "structure"))
    for file in [path / SUMMARY, *sorted(path.glob(f"{EARLIER}/*/{SUMMARY}"))]:
        if file.exists() and read_json(file) | aside == {**summary, **aside}:
            return file.absolute()
    raise InputError(f"{path} no longer holds these results. Run their job again.")


@dataclass(frozen=True, eq=False)
class Stored:
    """What a finished result folder holds."""

    folder: Path
    summary: dict[str, Any]
    job: dict[str, Any]
    tables: dict[str, pd.DataFrame]


def read_folder(path: Path) -> Stored:
    if not (path / MANIFEST).exists():
        raise InputError(f"{path} is not an epifit result folder.")
    read_json(path / MANIFEST)
    if not (path / SUMMARY).exists():
        raise InputError(f"The job in {path} has not finished. Run it again with the same --out to resume.")
    tables = {file.stem: pd.read_parquet(file) for file in sorted((path / TABLES).glob("[!.]*.parquet"))}
    return Stored(path, read_json(path / SUMMARY), tomllib.loads((path / JOB).read_text("utf-8")), tables)
