"""A local run under faults: it loses nothing, repeats only what was in flight, and leaves nothing behind."""

import contextlib
import ipaddress
import os
import resource
import shutil
import signal
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest
from processes import (
    SLOW_SEARCH,
    Started,
    assert_same_results,
    assert_tracked_once,
    driver,
    is_alive,
    journalled,
    tracked_runs,
    wait_for,
    wait_for_tasks,
)
from support import EPIFIT, JOBS, LOCAL, cli

import epifit as ef
from epifit.paths import cache_root
from epifit.tracking.store import embedded_uri


def test_a_killed_actor_on_loopback_with_nothing_left_behind(undisturbed, tmp_path):
    home, addresses = tmp_path / "home", set()
    home.mkdir()
    env = os.environ | {"HOME": str(home), "EPIFIT_CACHE_DIR": str(cache_root())}
    with driver("out", "--workers", 2, env=env) as running:
        wait_for_tasks(running, "out")
        wait_for(running.actors, "a busy actor")[0].kill()
        with pytest.raises(ef.InputError, match="Another epifit is writing"):
            ef.run(JOBS / "seir.toml", out="out")
        while running.process.poll() is None:
            for process in running.tree():
                with contextlib.suppress(psutil.Error):
                    addresses |= {
                        end.ip for each in process.net_connections() for end in (each.laddr, each.raddr) if end
                    }
            time.sleep(0.2)
        running.wait()
        assert not running.tree()
    assert addresses and all(ipaddress.ip_address(ip.removeprefix("::ffff:")).is_loopback for ip in addresses)
    assert not (home / ".ray").exists() and not (home / "ray_bootstrap_config.yaml").exists()
    assert_same_results("out", undisturbed)
    assert_tracked_once(embedded_uri(), "out")


@pytest.mark.validation
@pytest.mark.parametrize("every", [2, 1])
def test_stops_of_every_kind_resume_into_one_run(undisturbed, every):
    def fill_disk(process):
        """Past this size the driver's writes fail part-way, as they do on a full disk."""
        process.rlimit(resource.RLIMIT_FSIZE, (Path("out/journal.bin").stat().st_size + 20_000,) * 2)

    stops = [
        (lambda process: os.killpg(process.pid, signal.SIGINT), 130, "KILLED"),
        (lambda process: process.terminate(), 130, "KILLED"),
        (lambda process: process.kill(), -signal.SIGKILL, "KILLED"),
        *[(fill_disk, 1, "FAILED")] * (sys.platform == "linux"),
    ]
    for stop, status, shown in stops[::every]:
        before = journalled("out")
        with driver("out", "--workers", 1) as running:
            wait_for(lambda running=running: "MLflow run" in running.output, "tracking")
            wait_for_tasks(running, "out", 2)
            stop(running.process)
            running.wait(status)
            wait_for(lambda running=running: not any(map(is_alive, running.seen)), "Ray's processes to end", 60)
        assert journalled("out")[: len(before)] == before
        assert tracked_runs(embedded_uri(), "out")[0].info.status == shown
        assert not before or f"Resuming: {len(before)} tasks" in running.output
    assert (
        "time limit" in cli(*SLOW_SEARCH, "--out", "out", "--workers", 0, "--set", "run.time_limit=1s", status=1).stderr
    )
    cli(*SLOW_SEARCH, "--out", "out", "--workers", 1)
    assert_same_results("out", undisturbed)
    assert_tracked_once(embedded_uri(), "out")
    assert "already finished" in cli(*SLOW_SEARCH, "--out", "out").stderr


def test_a_changed_job_or_data_file_is_never_mixed_in(undisturbed, tmp_path):
    shutil.copytree(undisturbed, "out")
    data = pd.read_csv(JOBS / "data/hospital_simulated.csv")
    data.assign(pos=data.pos.shift(1, fill_value=0)).to_csv("changed.csv", index=False)
    for change, key in ((["--seed", 2], "seed"), (["--data", "changed.csv"], "data.file")):
        assert f"different job: {key} changed" in cli(*SLOW_SEARCH, "--out", "out", *change, status=2).stderr
    assert_same_results("out", undisturbed)
    assert "not an epifit result folder" in cli(*SLOW_SEARCH, "--out", tmp_path, status=2).stderr


def test_ctrl_c_during_a_long_filter():
    arguments = "--particles", 1_000_000, "--replicates", 500, "--workers", 0
    with Started(*EPIFIT, "loglik", JOBS / "hospital_two_phase.toml", *arguments) as running:
        wait_for(lambda: running.process.cpu_times().user > 4, "the filter to begin")
        running.process.send_signal(signal.SIGINT)
        running.wait(130)


def test_tasks_that_always_fail_are_recorded():
    model = ef.Model("fragile")
    X, k = model.compartment("X", 50), model.parameter("k", 0.3)
    model.flow(X, None, (0.8 - k) * X)
    model.observe("left", ef.Poisson(X + 0.1))
    search = {
        "starts": 8,
        "stages": [{"passes": 3, "particles": 64}],
        "final": {"particles": 64},
        "evaluation": {"particles": 64},
    }
    found = ef.search(model, pd.DataFrame({"day": [1, 2], "left": [30, 19]}), {"k": (0.1, 2)}, **search, **LOCAL)
    failures = found.tables["failures"]
    assert found.summary["failed_tasks"] == len(failures) >= 2 and "tasks failed" in found.warnings[0]
    assert (
        failures.cause.str.contains("the rate of 'X -> outside' is -").all()
        and failures.parameters.str.contains('"k"').all()
    )


OWN_SIMULATOR = """
import time
import epifit as ef

def noisy(parameters, rng):
    time.sleep(rng.random() / 1000)
    return [rng.normal(parameters["mu"])]

model = ef.Simulator("noisy", noisy, {"mu": 0}, [1.0])
"""


@pytest.mark.validation
def test_abc_gives_one_posterior_for_any_workers_and_after_a_kill():
    Path("own.py").write_text(OWN_SIMULATOR)
    Path("own.toml").write_text(
        'study = "abc"\nmodel.file = "own.py"\npriors.mu.normal = [0, 3]\nrun.report = false\n'
        "abc = { population = 200, batch = 100, budget = 8000 }"
    )
    cli("run", "own.toml", "--out", "whole", "--workers", 0, "--set", "run.tracking=false")
    with Started(*EPIFIT, "run", "own.toml", "--out", "out", "--workers", 0, "--set", "run.tracking=false") as running:
        wait_for_tasks(running, "out", 10)
    assert "Resuming" in cli("run", "own.toml", "--out", "out", "--workers", 2).stderr
    assert_same_results("out", "whole")
    generations = tracked_runs(embedded_uri(), "out")[1]
    assert len(generations) == len(ef.load("out").tables["generations"])
    assert all({"acceptance", "ess"} <= set(run.data.metrics) for run in generations)
    assert (
        Path(generations[0].info.artifact_uri.removeprefix("file://"), "table.csv").read_text().startswith("mu,weight")
    )
