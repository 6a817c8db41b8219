"""What a job wants logged, kept in its result folder until MLflow has it.

A record holds `params`, `metrics` and `tags` for the job's run or, if it has a `child` name, is a
whole child run. A record with a `status` ends the job's run; `artifacts` asks for the folder.
"""

import math
import re
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epifit.storage.folder import OUTBOX
from epifit.storage.records import RecordFile, read_records

KIND_TAG = "epifit.kind"
_LONGEST_VALUE = 6000


def mlflow_key(name: str) -> str:
    """MLflow allows few characters, and no key that looks like a path: `beta[1]` becomes `beta_1`."""
    name = re.sub(r"(?<=[\[,])[<\u2264]=?", "under_", name)  # or beta[<65] and beta[65+] would be one
    return re.sub(r"[^\w\-. ]+", "_", name).strip("_. ")[:240] or "_"


def _renamed(values: Mapping[str, Any]) -> dict[str, Any]:
    renamed: dict[str, Any] = {}
    for name, value in values.items():
        key = mlflow_key(name)
        while key in renamed:
            key += "_"
        renamed[key] = value
    return renamed


def _text(value: Any) -> str:
    return (f"{value:.10g}" if isinstance(value, float) else str(value))[:_LONGEST_VALUE]


def logged(folder: Path) -> tuple[str | None, set[str]]:
    """The job's last status, and the kinds of its child runs."""
    status, kinds = None, set()
    for record, _, _ in read_records(folder / OUTBOX) if (folder / OUTBOX).exists() else ():
        status = record.get("status", status)
        if "child" in record:
            kinds.add(record["tags"][KIND_TAG])
    return status, kinds


class Outbox:
    def __init__(self, folder: Path) -> None:
        self._file = RecordFile(folder / OUTBOX)
        self._children: set[str] = set()
        self._params: set[str] = set()
        self.records = 0
        for record, _ in self._file.recover():
            self._note(record)

    def log(
        self,
        params: Mapping[str, Any] | None = None,
        metrics: Mapping[str, Any] | None = None,
        tags: Mapping[str, Any] | None = None,
        **fields: Any,
    ) -> None:
        """A child that an earlier run of the job logged is skipped, as is a parameter, which cannot change."""
        if fields.get("child") in self._children:
            return
        known = set() if "child" in fields else self._params
        # MLflow would store an infinite value as a huge finite one.
        finite = {
            name: float(value) for name, value in (metrics or {}).items() if value is not None and math.isfinite(value)
        }
        record = {
            "params": {key: _text(value) for key, value in _renamed(params or {}).items() if key not in known},
            "metrics": _renamed(finite),
            "tags": {key: _text(value) for key, value in (tags or {}).items()},
            "time": int(time.time() * 1000),
            **fields,
        }
        self._file.append(record)
        self._note(record)

    def close(self) -> None:
        self._file.close()

    def _note(self, record: Mapping[str, Any]) -> None:
        self.records += 1
        if "child" in record:
            self._children.add(record["child"])
        else:
            self._params.update(record["params"])
