"""A result folder: its layout, its lock, and reading it back."""

import json
import math
import os
import tomllib
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from epifit.errors import InputError

FORMAT = 1
MANIFEST, SUMMARY, JOB, VERSIONS, REPORT = "manifest.json", "summary.json", "job.toml", "versions.json", "report.html"
JOURNAL, OUTBOX, TRACKING = "journal.bin", "tracking.bin", "tracking.json"
TABLES, FIGURES = "tables", "figures"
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
def claim(path: Path, identity: Mapping[str, Any]) -> Iterator[str]:
    """Locks the folder for the job with these flattened settings, and yields the folder's id."""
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
        if not (path / MANIFEST).exists():
            write_json(path / MANIFEST, {"format": FORMAT, "id": uuid.uuid4().hex, "job": identity})
        manifest = read_json(path / MANIFEST)
        old, new = manifest["job"], plain(identity)
        if changed := sorted(key for key in {*old, *new} if old.get(key) != new.get(key)):
            raise InputError(
                f"{path} holds the results of a different job: {', '.join(changed[:10])} changed. "
                "Choose another --out, or restore the job and its files to resume."
            )
        yield manifest["id"]
    finally:
        lock.release()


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
