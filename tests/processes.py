"""Real processes on loopback: drivers, Ray nodes, MLflow and PostgreSQL. Each is ended by its own id."""

import contextlib
import glob
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import urllib.error
import urllib.request
from pathlib import Path

import psutil
import pytest
from support import EPIFIT, JOBS, assert_same_tables

import epifit as ef
from epifit.storage.folder import read_json
from epifit.storage.records import read_records

STARTS = 60
SLOW_SEARCH = [
    *("run", JOBS / "hospital_two_phase.toml", "--set", f"search.starts={STARTS}", "--set", "search.finalists=3"),
    *(
        "--set",
        "search.stages=[{passes=30,particles=600},{passes=10,particles=600,keep=0.1}]",
        "--set",
        "run.report=false",
    ),
    *(
        "--set",
        "search.evaluation={particles=1000,replicates=3}",
        "--set",
        "search.final={particles=2000,replicates=4}",
    ),
]


def wait_for(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.05)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def answers(url):
    try:
        return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=2).status == 200
    except urllib.error.HTTPError:
        return True
    except OSError:
        return False


def is_alive(process):
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Started:
    """A process, and every descendant that it has been seen to have."""

    def __init__(self, *command, **options):
        self.log = tempfile.NamedTemporaryFile("w+")  # noqa: SIM115
        # A shell's background job ignores Ctrl-C, and would pass that on.
        options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        self.process = psutil.Popen(
            [*map(str, command)], stdout=self.log, stderr=subprocess.STDOUT, start_new_session=True, **options
        )
        self.seen = {self.process}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def output(self):
        return Path(self.log.name).read_text()

    def tree(self):
        for process in list(self.seen):
            with contextlib.suppress(psutil.Error):
                self.seen |= set(process.children(recursive=True))
        return [process for process in self.seen if is_alive(process)]

    def actors(self):
        found = []
        for process in self.tree():
            with contextlib.suppress(psutil.Error):
                found += [process] * "".join(process.cmdline()).startswith("ray::Worker.run")
        return found

    def wait(self, status=0):
        wait_for(lambda: self.tree() is None or self.process.poll() is not None, "the process to end", 300)
        assert self.process.returncode == status and "Traceback" not in self.output, self.output

    def kill(self):
        for process in self.tree():
            with contextlib.suppress(psutil.Error):
                process.kill()
        self.process.wait()


def driver(out, *arguments, **options):
    return Started(*EPIFIT, *SLOW_SEARCH, "--out", out, *arguments, **options)


def journalled(folder):
    path = Path(folder) / "journal.bin"
    return [record["key"] for record, _, _ in read_records(path)] if path.exists() else []


def wait_for_tasks(running, folder, more=4):
    wanted = len(journalled(folder)) + more

    def progressed():
        assert running.tree() and running.process.poll() is None, running.output
        return len(journalled(folder)) >= wanted

    wait_for(progressed, "tasks to finish")


def assert_same_results(folder, reference):
    found, expected = ef.load(folder), ef.load(reference)
    assert_same_tables(found, expected)
    assert found.summary | {"seconds": 0} == expected.summary | {"seconds": 0}
    assert sorted(journalled(folder)) == sorted(journalled(reference)), "each task is journalled once"


def tracked_runs(uri, folder):
    """The job's run and its children."""
    from mlflow import MlflowClient

    client = MlflowClient(uri)
    experiment = [client.get_experiment_by_name("epifit").experiment_id]
    identity = read_json(Path(folder) / "manifest.json")["id"]
    (job,) = client.search_runs(experiment, f"tags.`epifit.folder` = '{identity}'")
    return job, client.search_runs(experiment, f"tags.`mlflow.parentRunId` = '{job.info.run_id}'")


def assert_tracked_once(uri, folder):
    job, children = tracked_runs(uri, folder)
    assert sorted(run.info.run_name for run in children) == sorted(f"start {n}" for n in range(1, STARTS + 1))
    assert {run.info.status for run in [job, *children]} == {"FINISHED"}
    starts = ef.load(folder).tables["starts"]
    assert sorted(run.data.metrics["loglik"] for run in children) == sorted(starts.loglik)
    assert all("start_beta1" in run.data.params for run in children)
    assert job.data.metrics["aic"] == ef.load(folder).aic


def team_server(folder, port, **variables):
    server = Started(*EPIFIT, "server", folder, "--port", port, env=os.environ | variables)
    wait_for(lambda: server.process.poll() is not None or answers(f"http://127.0.0.1:{port}/health"), "MLflow")
    assert server.process.poll() is None, server.output
    return server


@contextlib.contextmanager
def postgres():
    if not (found := [*filter(None, [shutil.which("initdb")]), *glob.glob("/usr/lib/postgresql/*/bin/initdb")]):
        pytest.skip("PostgreSQL is not installed")
    programs, port = Path(found[0]).resolve().parent, free_port()
    user = {"user": "postgres"} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, "postgres")
        subprocess.run(
            [programs / "initdb", "-N", "-A", "trust", "-U", "epifit", folder],
            check=True,
            capture_output=True,
            cwd="/",
            **user,
        )
        with Started(
            programs / "postgres", "-D", folder, "-h", "127.0.0.1", "-p", port, "-k", folder, "-F", cwd="/", **user
        ) as server:
            wait_for(lambda: "ready to accept" in server.output, "PostgreSQL")
            yield f"postgresql://epifit:database-secret@127.0.0.1:{port}/postgres"
            server.process.send_signal(signal.SIGINT)
            server.process.wait(20)
