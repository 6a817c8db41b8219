"""Times this checkout beside an earlier commit. They take turns, since the machine's speed drifts.

AGAINST names the commit, or several with commas: a model is run in the first that has its job. ONLY keeps the
works whose names hold one of its words, and TURNS is how many each gets.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import HERE, HOSPITAL, RELEASE, SCHOOL
from scipy import stats

from epifit.inference.filter import log_mean_exp

WITH_GALLERY = "55b3412"
# The job, its real data or else its own simulated ones, particles, and passes of IF2 or 0 for a filter.
WORKS = {
    "Hospital filter": ("hospital_two_phase", str(HOSPITAL), 20_000, 0),
    "Hospital IF2": ("hospital_two_phase", str(HOSPITAL), 500, 20),
    "School SIR, exact": ("school_flu", str(SCHOOL), 20_000, 0),
    "Ward isolation": ("ward_isolation", None, 5000, 0),
    "Gallery: Consett": ("consett_measles", None, 10_000, 0),
    "Gallery: Dacca": ("dacca_cholera", None, 1000, 0),
    "Gallery: ages": ("age_seir", None, 1000, 0),
    "Gallery: drifting": ("drifting_transmission", None, 5000, 0),
    "Gallery: 20 towns": ("measles_towns", None, 128, 0),
}


def logliks_agree(first, second):
    """Filters of one kind share a distribution. Those of two kinds share only the mean of their likelihoods."""
    (a, a_error), (b, b_error) = log_mean_exp(first), log_mean_exp(second)
    return bool(abs(a - b) <= 4 * np.hypot(a_error, b_error) or stats.ttest_ind(first, second).pvalue > 1e-3)


def unpacked(commit, scratch):
    archive = subprocess.run(["git", "archive", commit], cwd=HERE.parent, capture_output=True)
    if archive.returncode:
        sys.exit(f"AGAINST: {commit}: {archive.stderr.decode().strip()}")
    folder = tempfile.mkdtemp(dir=scratch)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return Path(folder)


def turn(taker, work):
    print(json.dumps(work), file=taker.stdin, flush=True)
    return json.loads(taker.stdout.readline() or sys.exit(f"{work[0]} failed in {taker.args[2]}."))


def show(name, commit, particles, found):
    """`found` is by turn, checkout, and log-likelihood or seconds. Returns whether the two agree."""
    (theirs, ours), seconds = found[:, :, 0].T, found[:, :, 1]
    low, ratio, high = np.quantile(seconds[:, 0] / seconds[:, 1], [0.25, 0.5, 0.75])
    agree = logliks_agree(ours, theirs)
    answers = " and ".join("{:.2f} (SE {:.2f})".format(*log_mean_exp(each)) for each in (ours, theirs))
    print(
        f"{name:<18} {ratio:5.2f} times as fast as {commit} (quartiles {low:.2f} to {high:.2f}), "
        f"{np.median(seconds[:, 1]) / particles * 1e6:.3g} µs a particle; {answers} {'agree' if agree else 'DISAGREE'}",
        flush=True,
    )
    return agree


def compare(**variables):
    """With these variables in both environments. Returns the works whose log-likelihoods disagree."""
    commits, words = os.environ.get("AGAINST", f"{RELEASE},{WITH_GALLERY}").split(","), os.environ.get("ONLY", "")
    turns, disagreements = max(int(os.environ.get("TURNS", 16)), 3), []
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        folders, takers = {commit: unpacked(commit, scratch) for commit in commits} | {None: HERE.parent}, {}

        def taker(commit):
            if commit not in takers:
                command = [sys.executable, HERE / "turn_taker.py", folders[commit], str(len(takers))]
                pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
                takers[commit] = stack.enter_context(subprocess.Popen(command, env=os.environ | variables, **pipes))
            return takers[commit]

        for name, work in WORKS.items():
            if not any(word.lower() in name.lower() for word in words.split(",")):
                continue
            job, _, particles, passes = work
            commit = next((each for each in commits if (folders[each] / f"jobs/{job}.toml").exists()), None)
            if commit is None:
                print(f"{name:<18} is not in {' or '.join(commits)}")
                continue
            found = [[turn(taker(each), work) for each in (commit, None)] for _ in range(turns + 1)]
            if not show(name, commit, particles * max(passes, 1), np.array(found[1:])):
                disagreements.append(name)
    return disagreements
