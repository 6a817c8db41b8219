"""Whole jobs, on two cores: python benchmarks/system.py [PART ...]"""

import contextlib
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections import deque
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from common import (
    HERE,
    HOSPITAL,
    JOBS,
    SHARED,
    chosen,
    filter_speed,
    if2_speed,
    peak_megabytes,
    problem,
    python_peer,
    unpack_release,
)

import epifit as ef
from epifit.driver.loading import read_job
from epifit.driver.progress import Monitor
from epifit.families.household import kernel as households
from epifit.fingerprint import fingerprint
from epifit.paths import cache_root
from epifit.runtime import batching
from epifit.runtime.connection import available_cores
from epifit.runtime.executors import OnRay
from epifit.runtime.journal import Journal
from epifit.runtime.runner import Runner
from epifit.runtime.tasks import Task

SLIGHT = (
    "search.starts=4",
    "search.finalists=2",
    "search.stages=[{passes=20,particles=200}]",
    "search.evaluation={particles=500,replicates=2}",
    "search.final={particles=500,replicates=2}",
)


def launch(scratch, out, job, *arguments, checkout):
    env = os.environ | {"EPIFIT_DATA_DIR": scratch, "PYTHONPATH": str(checkout)}
    command = [sys.executable, "-m", "epifit", "run", checkout / f"jobs/{job}.toml", "--out", out, *map(str, arguments)]
    return psutil.Popen(command, env=env, cwd=scratch, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def run(scratch, name, job, *arguments, checkout=HERE.parent):
    """The results, the command's seconds, and its processes' peak memory in GB and the actors' CPU seconds."""
    out, began, peak, actors = Path(scratch) / name, time.perf_counter(), 0, {}
    process = launch(scratch, out, job, *arguments, checkout=checkout)
    while True:
        with contextlib.suppress(psutil.TimeoutExpired):
            process.wait(1)
            seconds = time.perf_counter() - began
            return ef.load(out), seconds, (peak / 1e9, sum(actors.values()))
        with contextlib.suppress(psutil.Error):
            tree = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in tree))
            actors |= {each.pid: sum(each.cpu_times()[:2]) for each in tree if each.name().startswith("ray::Worker")}


def main_search(scratch, name, *arguments, checkout=HERE.parent):
    found, seconds, (gigabytes, actor_seconds) = run(
        scratch, name, "hospital_two_phase", "--data", HOSPITAL, *arguments, checkout=checkout
    )
    print(f"{name}: {seconds:.0f} s, {actor_seconds:.0f} s of the actors' CPU, {gigabytes:.2f} GB; {found.loglik:.2f}")
    return found, seconds, actor_seconds


def workers(scratch):
    """The actors do the same work each time, so their CPU time shows how the machine's own speed has changed."""
    warm(scratch, HERE.parent, "hospital_two_phase")
    runs = (
        main_search(scratch, f"{count} untracked", "--workers", count, "--set", "run.tracking=false")
        for count in (1, 2)
    )
    (one, one_seconds, one_cpu), (two, two_seconds, two_cpu) = runs
    same = all(table.equals(two.tables[name]) for name, table in one.tables.items())
    ratio = one_seconds / two_seconds
    print(f"two workers: {ratio:.2f} times as fast, {ratio * two_cpu / one_cpu:.2f} at equal CPU speed; same: {same}")


def tracking(scratch):
    """Off, on, on, off: a steady drift in the machine's speed cancels."""
    warm(scratch, HERE.parent, "hospital_two_phase")
    totals = {"false": np.zeros(2), "true": np.zeros(2)}
    for number, tracked in enumerate(("false", "true", "true", "false"), 1):
        totals[tracked] += main_search(scratch, f"{number} tracking={tracked}", "--set", f"run.tracking={tracked}")[1:]
    seconds, actor_seconds = totals["true"] / totals["false"]
    print(f"tracking costs {seconds - 1:+.1%}, {seconds / actor_seconds - 1:+.1%} at equal CPU speed")


def warm(scratch, checkout, job, *changes):
    """Compiles the checkout's bytecode, as an installer does, and its models, by a job of almost no effort."""
    subprocess.run([sys.executable, "-m", "compileall", "-q", checkout / "epifit"], check=True)
    sets = [word for change in (*SLIGHT, *changes) for word in ("--set", change)]
    with tempfile.TemporaryDirectory(dir=scratch) as out:
        launch(scratch, out, job, "--data", HOSPITAL, *sets, checkout=checkout).wait()


def release(scratch):
    """The search of this checkout, of the release of format 1, and of this checkout again."""
    released, found = unpack_release(scratch), {}
    for checkout in (released, HERE.parent):
        warm(scratch, checkout, "hospital_two_phase")
    for number, checkout in enumerate((HERE.parent, released, HERE.parent), 1):
        found.setdefault(checkout, []).append(main_search(scratch, f"{number} {checkout.name}", checkout=checkout)[1:])
    seconds, actor_seconds = np.mean(found[released], axis=0) / np.mean(found[HERE.parent], axis=0)
    print(f"{seconds:.2f} times as fast as the release, whose actors take {actor_seconds:.2f} times the CPU")


def study(scratch):
    """Five seeds of this checkout, with the release in the middle. KEEP_RESULTS names a place for the folders."""
    released, ours, theirs = unpack_release(scratch), [], None
    profile = "profile={points=3,repeats=1,sweeps=1,passes=3,particles=200,evaluation={particles=500,replicates=2}}"
    for checkout in (released, HERE.parent):
        warm(scratch, checkout, "hospital_study", profile, "compare.search.starts=4", "run.time_limit=120s")
    for seed in (1, 2, None, 3, 4, 5):
        name, checkout = (f"seed_{seed}", HERE.parent) if seed else ("release", released)
        arguments, compiled = ["--data", HOSPITAL, *["--seed", seed] * bool(seed)], compiled_files()
        found, seconds, (_, actor_seconds) = run(scratch, name, "hospital_study", *arguments, checkout=checkout)
        ours, theirs = ([*ours, seconds], theirs) if seed else (ours, seconds)
        ratio = f", {theirs / seconds:.2f} times as fast" if seed and theirs else ""
        cold = ", COMPILED SOME CODE" * (compiled_files() > compiled)
        print(f"{name}: {seconds:.0f} s{ratio}; actors had {actor_seconds / seconds / available_cores():.0%}{cold}")
        print(f"  log-likelihood {found.loglik:.3f} ({found.loglik_se:.3f})")
        for quantity, ends in found.intervals.items():
            print(f"  {quantity}:", " to ".join("open" if end is None else f"{end:.4g}" for end in ends))
        print("  AIC:", ", ".join(f"{each['variant']} {each['aic']:.2f}" for each in found.summary["comparison"]))
        print("  warnings:", ", ".join(found.warning_codes) or "none", flush=True)
        if place := os.environ.get("KEEP_RESULTS"):
            shutil.copytree(Path(scratch) / name, Path(place) / name, dirs_exist_ok=True)
    each = ", ".join(f"{theirs / seconds:.2f}" for seconds in ours)
    print(f"{theirs / np.mean(ours):.2f} times as fast as the release; by seed {each}")


def pruning(scratch):
    """Searches of the gallery's kind on their simulated data, without Ray, with every stage in full and pruned."""
    for job in ("school_flu", "consett_measles", "drifting_transmission"):
        problem(job).target.prepare()
        seconds, fits = [], []
        for prune in (False, True):
            settings = {"study": "search", "search.prune": prune, "run.tracking": False, "run.report": False}
            began, out = time.process_time(), Path(scratch) / f"{job} {prune}"
            fits.append(ef.run(JOBS / f"{job}.toml", set=settings, out=out, workers=0, quiet=True))
            seconds.append(time.process_time() - began)
        logliks = " and ".join(f"{fit.loglik:.2f} ({fit.loglik_se:.2f})" for fit in fits)
        print(
            f"{job}: {seconds[0]:.0f} and {seconds[1]:.0f} s, {seconds[0] / seconds[1]:.2f} times; {logliks}",
            flush=True,
        )


def compiled_files():
    return sum(1 for _ in cache_root().rglob("*.nbc"))


def first_tasks(scratch, checkout):
    """Seconds until a first task of a few milliseconds is in the journal, and until a second actor has a task too."""
    with tempfile.TemporaryDirectory(dir=scratch) as out:
        arguments = "--data", HOSPITAL, "--workers", 2, "--set", "search.stages=[{passes=5,particles=100}]"
        journal, began = Path(out) / "journal.bin", time.perf_counter()
        process = launch(scratch, out, "hospital_two_phase", *arguments, checkout=checkout)

        def seconds_until(condition):
            while not condition():
                if process.poll() is not None:
                    sys.exit(f"The job of {checkout} ended early.")
                time.sleep(0.02)
            return time.perf_counter() - began

        def both_have_tasks():
            with contextlib.suppress(psutil.Error):
                busy.update(
                    each for each in process.children(recursive=True) if each.name().startswith("ray::Worker.run")
                )
            return len(busy) > 1

        busy = set()
        times = seconds_until(lambda: journal.exists() and journal.stat().st_size > 100), seconds_until(both_have_tasks)
        process.terminate()
        process.wait()
    return times


def start(scratch):
    """From the command to its first task, with warm caches and with tracking, in turns."""
    times = {unpack_release(scratch): [], HERE.parent: []}
    for checkout in times:
        warm(scratch, checkout, "hospital_two_phase")
    for _ in range(int(os.environ.get("RUNS", 5))):
        for checkout, own in times.items():
            own.append(first_tasks(scratch, checkout))
            print("{}: first task {:.2f} s, both actors {:.2f} s".format(checkout.name, *own[-1]), flush=True)
    theirs, ours = (np.median(own, axis=0) for own in times.values())
    print("of the release's time: {:.2f} to the first task, {:.2f} to both actors".format(*ours / theirs))


class Nothing:
    fingerprint = fingerprint("nothing")

    def prepare(self):
        pass


def like_a_fit(shared, rng, values):
    """No work, and a result as large as that of a fit of 500 passes."""
    return {"estimates": values, "loglik": rng.random(), "trace": np.zeros((500, 4), np.float32)}


def feed(count, batched):
    """Prints the driver's CPU seconds and added memory for that many tasks."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.closing(OnRay(None, 2)) as executor:
        shared, values = Nothing(), {f"parameter{number}": 1.0 for number in range(23)}
        monitor = Monitor({"feed": count}, True, None)
        monitor.step_began("feed")
        runner = Runner(executor, Journal(Path(scratch) / "journal"), 1, monitor)

        def plan(size, key):
            return sum(
                r["loglik"]
                for r in (yield [Task(f"{key}{n}", like_a_fit, shared, {"values": values}) for n in range(size)])
            )

        runner.complete(plan(500, "warm"))
        if not batched:
            batching.CALL_TASKS = 1
        memory, began = psutil.Process().memory_info().rss, time.process_time()
        runner.complete(plan(count, "timed"))
        used = [time.process_time() - began, peak_megabytes() - memory / 2**20]
    print(json.dumps(used))


def driver(scratch):
    # Workers import this module, so that a task's function travels by name, as a study's does.
    env, each = os.environ | {"PYTHONPATH": str(HERE)}, []
    for count, batched in ((10_000, True), (100_000, True), (10_000, False)):
        call = f"import system; system.feed({count}, {batched})"
        seconds, megabytes = json.loads(subprocess.check_output([sys.executable, "-c", call], env=env))
        each.append(seconds / count)
        print(
            f"{count:>7,} tasks, {'batched' if batched else 'one a call'}: {seconds:.1f} s of driver CPU "
            f"({count / seconds:,.0f} a second), {megabytes:.0f} MB more"
        )
    cores_fed(a_task=each[1], a_call=each[2] - each[1])


def calls_for(count, seconds, cores):
    """The calls that the scheduler makes of a round. It knows no task's length until the first calls come back."""
    waiting, calls = deque([Task("", like_a_fit, Nothing(), {})] * count), 0
    while waiting:
        batching.take_batch(waiting, cores, math.inf if calls < 2 * cores else seconds)
        calls += 1
    return calls


def cores_fed(a_task, a_call):
    """The most cores that take at least as long over the paper's protocol as the driver does."""
    own = problem("hospital_paper_protocol", data__file=HOSPITAL)
    search = read_job(JOBS / "hospital_paper_protocol.toml").search
    (stage,), (fits, finalists), each = search.stages, search.sizes(search.starts * search.repeats), search.evaluation
    fit = stage.work * if2_speed(own, stage.particles, 100)[1]
    evaluation = each.particles * filter_speed(own, each.particles, 3)[1]
    rounds = (fits, fit), (finalists * each.replicates, evaluation)
    tasks, work = sum(count for count, _ in rounds), sum(count * seconds for count, seconds in rounds)
    print(f"the paper's protocol: {fit:.2f} s a fit, {evaluation:.2f} s a filter, {work / 3600:.0f} core-hours")
    for cores in range(100, 10_001, 100):
        calls = sum(calls_for(count, seconds, cores) for count, seconds in rounds)
        if (busy := tasks * a_task + calls * a_call) > work / cores:
            break
    print(f"the driver falls behind at {cores:,} cores: {calls:,} calls take it {busy:.0f} s")


def scenarios(scratch):
    found, seconds, _ = run(scratch, "scenarios", "multi_ward_scenarios")
    print(f"{found.summary['scenarios']['count']} scenarios of 500 runs: {seconds:.0f} s")
    table = found.tables["contrasts"].query(
        "experiment != 'Index ward' and outcome in ['transmissions', 'wards_reached']"
    )
    print(table.groupby(["scenario", "outcome"]).percent.agg(["min", "max"]).round().to_string())
    reach = found.tables["scenarios"].query(
        "experiment == 'Index ward' and scenario == 'sharing = 1' and outcome == 'wards_reached'"
    )
    print(
        f"wards reached for each link of the index ward: "
        f"{np.polyfit(reach.quantity_index_degree, reach['mean'], 1)[0]:.2f}"
    )


def abc(scratch):
    """Both use the Euclidean distance on the same two summaries, and each generation's median as the next threshold."""
    data, population, threshold = SHARED / "data/households_tecumseh_haber1988.csv", 2000, 0.005
    ef.check(JOBS / "household_abc.toml")
    unlimited = "acceptance=1e-5,budget=100000000,batch=2000"
    settings = f"abc={{population={population},threshold={threshold},scaling='none',{unlimited}}}"
    found, seconds, _ = run(scratch, "abc", "household_abc", "--data", data, "--set", settings)
    (stage,) = found.summary["abc"]["stages"]
    print(
        f"epifit, the whole command: {seconds:.1f} s to {stage['threshold']:g}, means "
        f"{pd.Series(found.estimates).round(3).to_dict()}"
    )
    if theirs := python_peer("household_abc", households.__file__, data, population, threshold, 2):
        means = pd.Series(theirs["means"]).round(3).to_dict()
        print(
            f"pyABC, sampling alone: {theirs['seconds']:.0f} s to {theirs['threshold']:.2g}, means {means}: "
            f"{theirs['seconds'] / seconds:.1f} times as long"
        )


if __name__ == "__main__":
    parts = start, workers, tracking, release, study, pruning, driver, scenarios, abc
    for part in chosen({each.__name__: each for each in parts}):
        with tempfile.TemporaryDirectory() as folder:
            part(folder)
