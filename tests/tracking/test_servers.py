"""MLflow's servers: outages, logins and the dashboard."""

import json
import os
import shutil
import signal
import urllib.request
from pathlib import Path

import pytest
from processes import (
    Started,
    answers,
    assert_same_results,
    assert_tracked_once,
    driver,
    free_port,
    team_server,
    tracked_runs,
    wait_for,
)
from support import EPIFIT, cli, cli_json

import epifit as ef
from epifit.storage.folder import read_json
from epifit.tracking.store import redact


@pytest.mark.validation
def test_an_outage_neither_stalls_nor_duplicates_nor_leaks(tmp_path, undisturbed):
    port, password = free_port(), "correct-horse-battery"
    uri = f"http://admin:{password}@127.0.0.1:{port}"
    env = os.environ | {"MLFLOW_TRACKING_URI": uri}
    with team_server("team", port, MLFLOW_AUTH_ADMIN_PASSWORD=password) as server:
        with driver("out", "--workers", 0, "--set", "run.tracking_wait=1", env=env) as running:
            wait_for(lambda: "MLflow run" in running.output, "tracking")
            frozen = server.tree()
            for process in frozen:
                process.send_signal(signal.SIGSTOP)
            assert not answers(f"http://127.0.0.1:{port}/health")
            running.wait()
        assert "epifit sync" in running.output
        for process in frozen:
            process.send_signal(signal.SIGCONT)
        assert cli_json("sync", "out", env=env)["sent"] > 0 and cli_json("sync", "out", env=env)["sent"] == 0
        assert_tracked_once(uri, "out")
        assert password not in repr(tracked_runs(uri, "out")[0].to_dictionary())
        assert "401" in cli("sync", "out", env=env | {"MLFLOW_TRACKING_URI": redact(uri)}, status=1).stderr
    assert_same_results("out", undisturbed)
    down = cli("sync", "out", env=env, status=1)
    stored = [path.read_bytes().decode("latin-1") for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert not any(password in text for text in [running.output, down.stderr, *stored])


def test_ui_serves_the_embedded_store(undisturbed):
    shutil.copytree(undisturbed, "out")
    (Path("out") / "manifest.json").write_text(json.dumps(read_json(Path("out/manifest.json")) | {"id": "for-ui"}))
    run_id, port = ef.sync("out"), free_port()
    with Started(*EPIFIT, "ui", "--port", port) as server:
        wait_for(lambda: answers(f"http://127.0.0.1:{port}/health"), "the dashboard")
        url = f"http://127.0.0.1:{port}/get-artifact?path=summary.json&run_uuid={run_id}"
        assert json.load(urllib.request.urlopen(url)) == ef.load("out").summary
        server.tree()
        server.process.terminate()
        server.wait(130)
        assert not server.tree()


def test_redaction_and_a_public_server_without_a_login():
    assert redact("at postgresql://me:p@ss/word@db:5432/x?password=y now") == "at postgresql://db:5432/x now"
    assert redact("http://127.0.0.1:5000/a") == "http://127.0.0.1:5000/a"
    assert "needs a login" in cli("server", "team", "--host", "0.0.0.0", status=2).stderr
