"""The journal of finished tasks. Results stay on disk; memory holds only where each one is."""

from pathlib import Path

from epifit.runtime.tasks import Failure, TaskResult
from epifit.storage.records import RecordFile


class Journal:
    def __init__(self, path: Path) -> None:
        self._file = RecordFile(path)
        self._offsets = {record["key"]: offset for record, offset in self._file.recover()}

    def __contains__(self, key: str) -> bool:
        return key in self._offsets

    def __len__(self) -> int:
        return len(self._offsets)

    def __getitem__(self, key: str) -> TaskResult:
        record = self._file.read(self._offsets[key])
        return Failure(**record["failure"]) if "failure" in record else dict(record["result"])

    def add(self, key: str, result: TaskResult) -> None:
        kind = "failure" if isinstance(result, Failure) else "result"
        self._offsets[key] = self._file.append({"key": key, kind: result})

    def close(self) -> None:
        self._file.close()
