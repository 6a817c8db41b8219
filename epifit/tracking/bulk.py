"""Writes many finished child runs to the embedded store in one transaction.

MLflow's client takes six transactions and about 20 ms for each run, which on a laptop would slow a
1,000-start search by a sixth. This leans on MLflow's table classes, so its minor version is pinned.
"""

import uuid
from collections.abc import Iterable
from typing import Any

from mlflow import MlflowClient
from mlflow.store.tracking.dbmodels.models import SqlLatestMetric, SqlMetric, SqlParam, SqlRun, SqlTag
from sqlalchemy import insert

_CONSTANT = {"source_type": "UNKNOWN", "user_id": "unknown", "status": "FINISHED", "lifecycle_stage": "active"}
_CONSTANT |= dict.fromkeys(("source_name", "entry_point_name", "source_version"), "")


def insert_runs(
    client: MlflowClient, experiment_id: str, runs: Iterable[tuple[str, dict[str, str], dict[str, Any]]]
) -> None:
    """Each run is its name, its tags and its record."""
    artifacts = client.get_experiment(experiment_id).artifact_location
    rows: dict[Any, list[dict[str, Any]]] = {
        table: [] for table in (SqlRun, SqlTag, SqlParam, SqlMetric, SqlLatestMetric)
    }
    for name, tags, record in runs:
        own, time = {"run_uuid": uuid.uuid4().hex}, record["time"]
        about = {"name": name, "experiment_id": int(experiment_id), "start_time": time, "end_time": time}
        rows[SqlRun].append(own | about | _CONSTANT | {"artifact_uri": f"{artifacts}/{own['run_uuid']}/artifacts"})
        for table, values in ((SqlTag, tags | {"mlflow.runName": name}), (SqlParam, record["params"])):
            rows[table] += [own | {"key": key, "value": value} for key, value in values.items()]
        for table in (SqlMetric, SqlLatestMetric):
            rows[table] += [
                own | {"key": k, "value": v, "timestamp": time, "step": 0, "is_nan": False}
                for k, v in record["metrics"].items()
            ]
    with client._tracking_client.store.engine.begin() as connection:
        for table, values in rows.items():
            if values:
                connection.execute(insert(table.__table__), values)
