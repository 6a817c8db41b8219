"""Sends a result folder's outbox to MLflow. Any step may be repeated, and nothing is logged twice.

Runs carry the folder's id and their own name as tags. So after a crash or an outage the sender
asks MLflow what it already has, and need not trust its own notes.
"""

from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mlflow.entities import Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException

from epifit.storage.folder import EARLIER, MANIFEST, OUTBOX, TRACKING, read_json, write_json
from epifit.storage.records import read_records
from epifit.tracking.bulk import insert_runs
from epifit.tracking.store import artifact_location, embedded_uri, open_client, redact

FOLDER_TAG, CHILD_TAG, PARENT_TAG = "epifit.folder", "epifit.child", "mlflow.parentRunId"
SENT_TAG = "epifit.sent"
_BULK = 500


class Sender:
    """Make a new one after any error."""

    def __init__(self, folder: Path, uri: str) -> None:
        self._folder, self._uri = folder, uri
        self._id = read_json(folder / MANIFEST)["id"]
        self._client = open_client(uri)
        self._offset = 0
        self._for_job: deque[tuple[dict[str, Any], int]] = deque()
        self._children: deque[int] = deque()
        self._ended = False
        self.sent = 0

        opening = next(read_records(folder / OUTBOX))[0]
        self._experiment = self._find_experiment(opening["experiment"])
        run = self._find_run(opening)
        self.run_id: str = run.info.run_id
        self._sent_up_to = int(run.data.tags.get(SENT_TAG, 0))
        self._existing = self._existing_children()

    @property
    def waiting(self) -> int:
        return len(self._for_job) + len(self._children)

    @property
    def job_is_behind(self) -> bool:
        return bool(self._for_job)

    def read(self) -> None:
        for record, offset, self._offset in read_records(self._folder / OUTBOX, self._offset):
            if "child" in record:
                if not self._existing.get(record["child"], ("", False))[1]:
                    self._children.append(offset)
                continue
            if "status" in record:
                self._ended = record["status"] != "RUNNING"
            if self._offset > self._sent_up_to:
                self._for_job.append((record, self._offset))

    def send_some(self) -> None:
        """The job's own run goes first, so that its status and results never wait behind its children."""
        before = self.waiting
        if self._for_job:
            self._send_to_job(*self._for_job[0])
            self._for_job.popleft()
        elif plain := self._take_plain_children():
            insert_runs(self._client, self._experiment, [(_run_name(r), self._child_tags(r), r) for r in plain])
        else:
            self._send_child(self._next_child())
            self._children.popleft()
        self.sent += before - self.waiting

    def end_if_abandoned(self) -> None:
        """For when no driver is running: one that was killed left the run open."""
        if not self._ended:
            self._client.set_terminated(self.run_id, "KILLED")
            self._ended = True

    def write_note(self) -> None:
        note = {"uri": redact(self._uri), "experiment_id": self._experiment, "run_id": self.run_id}
        write_json(self._folder / TRACKING, note)

    def _find_experiment(self, name: str) -> str:
        if (found := self._client.get_experiment_by_name(name)) is None:
            try:
                # Without the tag, the dashboard opens on its view for language-model traces.
                kind = {"mlflow.experimentKind": "custom_model_development"}
                return str(self._client.create_experiment(name, artifact_location(self._uri), kind))
            except MlflowException:
                if (found := self._client.get_experiment_by_name(name)) is None:
                    raise
        if found.lifecycle_stage != "active":
            raise MlflowException(f"The experiment {name!r} is deleted. Restore it, then run epifit sync.")
        return str(found.experiment_id)

    def _search(self, condition: str) -> Iterator[Run]:
        token = None
        while True:
            page = self._client.search_runs([self._experiment], condition, max_results=2000, page_token=token)
            yield from page
            if not (token := page.token):
                return

    def _find_run(self, opening: dict[str, Any]) -> Run:
        runs = self._search(f"tags.`{FOLDER_TAG}` = '{self._id}'")
        # A request that timed out may still have been carried out, and later than its repeat.
        first, *twins = sorted(runs, key=lambda run: SENT_TAG not in run.data.tags) or [
            self._client.create_run(self._experiment, opening["time"], {FOLDER_TAG: self._id}, opening["name"])
        ]
        for twin in twins:
            self._client.delete_run(twin.info.run_id)
        return first

    def _existing_children(self) -> dict[str, tuple[str, bool]]:
        """By name: the run's id, and whether it is complete."""
        runs = [
            (run.info.status != "RUNNING", run.data.tags[CHILD_TAG], run.info.run_id)
            for run in self._search(f"tags.`{PARENT_TAG}` = '{self.run_id}'")
            if CHILD_TAG in run.data.tags
        ]
        existing: dict[str, tuple[str, bool]] = {}
        for complete, name, run_id in sorted(runs, reverse=True):
            if existing.setdefault(name, (run_id, complete))[0] != run_id:
                self._client.delete_run(run_id)
        return existing

    def _log(self, run_id: str, record: dict[str, Any], tags: dict[str, str]) -> None:
        """MLflow ignores a metric that it already has with the same time, step and value."""
        metrics = [
            Metric(key, value, record["time"], record.get("step", 0)) for key, value in record["metrics"].items()
        ]
        params = [Param(*item) for item in record["params"].items()]
        if metrics or params or tags:
            self._client.log_batch(run_id, metrics, params, [RunTag(*item) for item in tags.items()])

    def _send_to_job(self, record: dict[str, Any], end: int) -> None:
        self._log(self.run_id, record, record["tags"])
        if record.get("artifacts"):
            self._upload()
        if record.get("status") == "RUNNING":
            self._client.update_run(self.run_id, "RUNNING")
        elif "status" in record:
            self._client.set_terminated(self.run_id, record["status"], record["time"])
        if "status" in record or "artifacts" in record:
            self._client.set_tag(self.run_id, SENT_TAG, end)

    def _upload(self) -> None:
        for path in sorted(self._folder.rglob("[!.]*")):
            if path.is_file() and not path.is_relative_to(self._folder / EARLIER):
                inner = path.parent.relative_to(self._folder).as_posix()
                self._client.log_artifact(self.run_id, str(path), None if inner == "." else inner)

    def _next_child(self) -> dict[str, Any]:
        record: dict[str, Any] = next(read_records(self._folder / OUTBOX, self._children[0]))[0]
        return record

    def _take_plain_children(self) -> list[dict[str, Any]]:
        """The next ones that can go to the embedded store together: new, and without an artifact."""
        records: list[dict[str, Any]] = []
        while self._uri == embedded_uri() and self._children and len(records) < _BULK:
            if "table" in (record := self._next_child()) or record["child"] in self._existing:
                break
            records.append(record)
            self._children.popleft()
        return records

    def _child_tags(self, record: dict[str, Any]) -> dict[str, str]:
        return {PARENT_TAG: self.run_id, CHILD_TAG: record["child"], **record["tags"]}

    def _send_child(self, record: dict[str, Any]) -> None:
        if record["child"] in self._existing:
            run_id = self._existing[record["child"]][0]
        else:
            run_id = self._client.create_run(
                self._experiment, record["time"], self._child_tags(record), _run_name(record)
            ).info.run_id
        self._log(run_id, record, {})
        if "table" in record:
            self._client.log_text(run_id, record["table"], "table.csv")
        self._client.set_terminated(run_id, "FINISHED", record["time"])


def _run_name(record: dict[str, Any]) -> str:
    return str(record["child"][:250])
