"""What the benchmarks share. They read the real data from ../shared."""

import io
import json
import os
import subprocess
import sys
import tarfile
import time
from pathlib import Path

import numpy as np

from epifit.catalogue import MODELS
from epifit.driver.loading import read_job
from epifit.inference.filter import bootstrap_filter, log_mean_exp
from epifit.inference.if2 import Schedule, iterated_filter
from epifit.job.context import Context

HERE = Path(__file__).resolve().parent
JOBS, SHARED = HERE.parent / "jobs", HERE.parent.parent / "shared"
HOSPITAL, SCHOOL = SHARED / "data/hospital/posneg_alltests.csv", SHARED / "data/boarding_school_flu.csv"
RELEASE = "c541e56"
PEER_PYTHON = os.environ.get("PEER_PYTHON", sys.executable)


def use_one_core():
    """Child processes inherit it."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def problem(job, **changes):
    return Context(
        read_job(JOBS / f"{job}.toml", {key.replace("__", "."): v for key, v in changes.items()}), MODELS
    ).problem


def timed(work, repeats=3, clock=time.perf_counter):
    """The last answer and the median time."""
    times = []
    for _ in range(repeats):
        began = clock()
        answer = work()
        times.append(clock() - began)
    return answer, float(np.median(times))


def filter_speed(problem, particles, repeats=7):
    """The log-likelihood, and seconds a particle."""
    problem.target.prepare()
    rng, logliks = np.random.default_rng(1), []
    arguments = problem.spec, problem.series, problem.values, particles, rng
    _, seconds = timed(lambda: logliks.append(bootstrap_filter(*arguments).loglik), repeats, time.process_time)
    return log_mean_exp(logliks)[0], seconds / particles


def if2_speed(problem, particles, passes, repeats=5):
    problem.target.prepare()
    start, schedule = problem.space.to_vector(problem.values), Schedule(passes, particles, 0.5 ** (1 / 50))
    arguments = problem.spec, problem.series, problem.values, problem.space, start, schedule, np.random.default_rng(1)
    climb, seconds = timed(lambda: iterated_filter(*arguments), repeats, time.process_time)
    return float(climb.logliks[-1]), seconds / (particles * passes)


def peer(*command):
    """The peer's JSON answer, or None if it is not installed."""
    try:
        done = subprocess.run([*map(str, command)], capture_output=True, text=True)
    except FileNotFoundError:
        return None
    if done.returncode and ("No module named" in done.stderr or "there is no package" in done.stderr):
        return None
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def python_peer(*arguments):
    return peer(PEER_PYTHON, HERE / "peers/python_peers.py", *arguments)


def chosen(parts):
    """The parts named on the command line; by default, all."""
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"No part {', '.join(unknown)}. Choose from: {', '.join(parts)}")
    return [parts[name] for name in sys.argv[1:] or parts]


def peak_megabytes():
    """This process's own; `getrusage` would count its parent's too."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def unpack_release(scratch):
    folder = Path(scratch) / RELEASE
    with tarfile.open(
        fileobj=io.BytesIO(subprocess.check_output(["git", "archive", RELEASE], cwd=HERE.parent))
    ) as files:
        files.extractall(folder, filter="data")
    return folder
