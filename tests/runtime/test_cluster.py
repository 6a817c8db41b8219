"""A head, two worker nodes and a team's MLflow server on PostgreSQL, all on loopback."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest
from processes import (
    SLOW_SEARCH,
    Started,
    answers,
    assert_same_results,
    assert_tracked_once,
    driver,
    free_port,
    journalled,
    postgres,
    team_server,
    tracked_runs,
    wait_for,
    wait_for_tasks,
)
from support import JOBS, ROOT, cli, cli_json

import epifit as ef
from epifit.runtime.connection import private_environment

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the cluster's scripts are for Linux")


@dataclass
class Cluster:
    env: dict
    address: str
    url: str
    nodes: list

    def add_node(self):
        self.nodes.append(Started(sys.executable, ROOT / "tests/loopback_node.py", self.address, env=self.env))
        wait_for(
            lambda: "Ray runtime started" in self.nodes[-1].output or self.nodes[-1].process.poll(), "a worker node"
        )
        assert self.nodes[-1].process.poll() is None, self.nodes[-1].output

    def ray(self, *arguments):
        return subprocess.run(["ray", *map(str, arguments)], env=self.env, capture_output=True, text=True, timeout=300)


def node_options(cpus):
    return (
        "--num-cpus",
        cpus,
        "--object-store-memory",
        100_000_000,
        "--dashboard-agent-listen-port",
        free_port(),
        "--min-worker-port",
        0,
        "--max-worker-port",
        0,
    )


@pytest.fixture(scope="module")
def cluster():
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        env = os.environ | private_environment(Path(folder) / "user") | {"EPIFIT_CLUSTER": folder, "RAY_TMPDIR": folder}
        env |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN_PATH": f"{folder}/auth_token"}
        env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
        port, dashboard = free_port(), free_port()
        ports = "--port", port, "--dashboard-port", dashboard, "--ray-client-server-port", free_port()
        head = Started(ROOT / "cluster/head.sh", *ports, *node_options(0), env=env)
        cluster = Cluster(env, f"127.0.0.1:{port}", f"http://127.0.0.1:{dashboard}", [head])
        try:
            wait_for(lambda: "Ray runtime started" in head.output or head.process.poll(), "the head")
            assert answers(cluster.url), head.output
            cluster.add_node()
            cluster.add_node()
            yield cluster
        finally:
            for node in cluster.nodes:
                node.kill()


@pytest.fixture(scope="module")
def mlflow(tmp_path_factory):
    with (
        postgres() as database,
        team_server(tmp_path_factory.mktemp("team"), port := free_port(), EPIFIT_DATABASE_URI=database) as server,
    ):
        yield f"http://127.0.0.1:{port}"
        assert "database-secret" not in server.output + " ".join(server.process.cmdline())


@pytest.mark.validation
def test_submit_stop_resume_and_pull(cluster, mlflow, undisturbed):
    env = cluster.env | {"MLFLOW_TRACKING_URI": mlflow}
    first = cli_json("submit", *SLOW_SEARCH[1:], "--address", cluster.url, "--detach", env=env)
    wait_for(lambda: len(journalled(first["folder"])) > 3, "tasks to finish")
    assert cluster.ray("job", "stop", "--address", cluster.url, first["ray_job_id"]).returncode == 0
    wait_for(lambda: tracked_runs(mlflow, first["folder"])[0].info.status == "KILLED", "the run to be marked")
    second = cli("submit", *SLOW_SEARCH[1:], "--address", cluster.url, "--json", env=env)
    assert "Resuming" in second.stderr and json.loads(second.stdout)["mlflow_run_id"] == first["mlflow_run_id"]
    cli("pull", first["mlflow_run_id"], "--out", "pulled", env=env)
    assert_same_results("pulled", undisturbed)
    assert_tracked_once(mlflow, "pulled")


@pytest.mark.validation
def test_plain_ray_job_submit_with_a_users_model(cluster, tmp_path):
    ef.init("school_flu", "work")
    submit = (
        "job",
        "submit",
        "--address",
        cluster.url,
        "--working-dir",
        "work",
        "--",
        "epifit",
        "run",
        "school_flu.toml",
    )
    refused = cluster.ray(*submit)
    assert refused.returncode and "Give --out an absolute path" in refused.stdout
    quick = "--set", "study=loglik", "--set", "run.tracking=false", "--set", "run.report=false"
    done = cluster.ray(*submit, *quick, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stdout
    assert ef.load("out").loglik == ef.loglik("work/school_flu.toml", workers=0).loglik
    assert (
        "Give --out an absolute path"
        in cli("submit", "work/school_flu.toml", "--address", cluster.url, status=2).stderr
    )
    stranger = cluster.env | {"RAY_AUTH_TOKEN_PATH": str(tmp_path / "token")}
    (tmp_path / "token").write_text("not the token")
    assert (
        "Cannot submit"
        in cli(
            "submit", "work/school_flu.toml", "--address", cluster.url, "--out", tmp_path / "no", env=stranger, status=1
        ).stderr
    )


@pytest.mark.validation
def test_two_jobs_share_the_cluster(cluster, undisturbed):
    options = "--address", cluster.address, "--set", "run.tracking=false"
    with driver("long", *options, "--set", "search.starts=100000", env=cluster.env) as long:
        wait_for_tasks(long, "long")
        assert re.search(
            r"'CPU': 1.0}: \d+\+ pending",
            wait_for(
                lambda: (
                    "pending tasks" in (text := cluster.ray("status", "--address", cluster.address).stdout) and text
                ),
                "demand",
            ),
        )
        with driver("short", *options, env=cluster.env) as short:
            wait_for_tasks(short, "short")
            wait_for_tasks(long, "long")
            short.wait()
    assert_same_results("short", undisturbed)


@pytest.mark.validation
def test_the_pool_follows_nodes_that_leave_and_join(cluster, undisturbed):
    with driver("out", "--address", cluster.address, "--set", "run.tracking=false", env=cluster.env) as running:
        wait_for_tasks(running, "out")
        for node in cluster.nodes[1:]:
            node.kill()
        cluster.add_node()
        running.wait()
    assert_same_results("out", undisturbed)


@pytest.mark.validation
def test_the_dashboard_shows_runs_aic_and_figures(mlflow):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    search = "--set", "search.starts=4", "--set", "search.stages=[{passes=5,particles=200}]", "--workers", 0
    aic = cli_json(
        "run", JOBS / "seir.toml", *search, "--out", "out", env=os.environ | {"MLFLOW_TRACKING_URI": mlflow}
    )["aic"]
    run = tracked_runs(mlflow, "out")[0].info

    def page(path):
        flags = [
            "--headless",
            "--disable-gpu",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
        ]
        flags += [
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            "--user-data-dir=browser",
            "--window-size=1600,1000",
        ]
        flags += ["--no-sandbox"] * (os.geteuid() == 0) + ["--virtual-time-budget=20000", "--dump-dom"]
        with contextlib.suppress(subprocess.TimeoutExpired):
            return subprocess.run(
                [browser, *flags, f"{mlflow}/#/experiments/{run.experiment_id}{path}"],
                capture_output=True,
                text=True,
                timeout=90,
            ).stdout

    overview = page(f"/runs/{run.run_id}")
    assert f"{aic:.6f}"[:-1] in overview and "start 1" in overview
    figures = page(f"/runs/{run.run_id}/artifacts/figures/fit.png")
    assert "report.html" in figures and re.search(r"<img[^>]*blob:", figures)
