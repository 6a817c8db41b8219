"""A local run under faults: it loses nothing, repeats only what was in flight, and leaves nothing behind."""

import contextlib
import ipaddress
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from hypothesis import given, strategies as st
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
from epifit.io.records import RecordFile, read_records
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


def test_stops_of_every_kind_resume_into_one_run(undisturbed):
    def fill_disk(process):
        """Past this size the driver's writes fail part-way, as they do on a full disk."""
        process.rlimit(resource.RLIMIT_FSIZE, (Path("out/journal.bin").stat().st_size + 20_000,) * 2)

    stops = [
        (lambda process: os.killpg(process.pid, signal.SIGINT), 130, "KILLED"),
        (lambda process: process.terminate(), 130, "KILLED"),
        (lambda process: process.kill(), -signal.SIGKILL, "KILLED"),
        *[(fill_disk, 1, "FAILED")] * (sys.platform == "linux"),
    ]
    for stop, status, shown in stops:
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


CRASHING = """
import os, epifit as ef
from epifit.runtime.executors import OnRay
from epifit.runtime.tasks import Task

class Nothing:
    digest = "nothing"
    def prepare(self): pass

def work(shared, rng, number):
    if number == 3:
        os._exit(1)
    return {"number": number}

before = dict(os.environ)
for tasks in ([3, 1, 2], [4]):
    executor = OnRay(None, 2)
    done = [each for each in executor.run([Task(str(n), work, Nothing(), {"number": n}) for n in tasks], 1) if each]
    executor.close()
    print(sorted((task.key, str(result)) for task, result in done))
print({name for name in {*before, *os.environ} if before.get(name) != os.environ.get(name)})
"""


def test_a_task_that_kills_its_worker_fails_alone_and_ray_starts_twice():
    done = subprocess.run([sys.executable, "-c", CRASHING], capture_output=True, text=True, timeout=300)
    first, second, changed = done.stdout.splitlines()
    assert (
        re.search(r"'number': 1.*'number': 2.*'3', \"Failure\(cause='Its worker died", first)
        and "'number': 4" in second
    )
    assert changed == "set()", "the user's environment is as it was"


@given(st.integers(0, 400), st.binary(max_size=20))
def test_a_record_file_cut_at_any_byte_keeps_its_whole_records(tmp_path_factory, size, rubbish):
    path = tmp_path_factory.mktemp("records") / "file"
    file = RecordFile(path)
    assert not list(file.recover())
    ends = [file.append({"n": n, "array": np.arange(n)}) for n in range(7)][1:]
    ends.append(path.stat().st_size)
    file.close()
    path.write_bytes(path.read_bytes()[:size] + rubbish * (size > 20))
    file = RecordFile(path)
    kept = [record["n"] for record, _ in file.recover()]
    file.append({"n": "new"})
    file.close()
    assert kept == list(range(len(kept))) and len(kept) >= sum(end <= size for end in ends)
    assert [record["n"] for record, _, _ in read_records(path)] == [*kept, "new"]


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


OWN_MODULES = {
    "own_helper": "import numba\n\n@numba.njit\ndef square(x):\n    return x * x\n",
    "own_density": "import own_helper\nfrom own_helper import square\n\n"
    "def density(y, mean):\n    return -square(y - mean)\n\n"
    "def through_module(y, mean):\n    return -own_helper.square(y - mean)\n",
}


def test_functions_from_a_users_modules_reach_workers_that_cannot_import_them(tmp_path, monkeypatch):
    (elsewhere := tmp_path / "elsewhere").mkdir()  # local workers can import from the current directory
    for name, source in OWN_MODULES.items():
        (elsewhere / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(elsewhere)
    import own_density

    def loglik(density):
        model = ef.Model("still")
        level = model.compartment("level", 2)
        model.flow(level, None, model.parameter("rate", 0) * level)
        model.observe("y", ef.Custom(density, mean=level))
        data = pd.DataFrame({"time": [1, 2], "y": [3, 5]})
        return ef.loglik(model, data, particles=16, replicates=2, workers=2).loglik

    with ef.cluster():
        assert loglik(own_density.density) == pytest.approx(-10)
        with pytest.raises(ef.EpifitError, match="cannot import 'own_helper'"):
            loglik(own_density.through_module)
