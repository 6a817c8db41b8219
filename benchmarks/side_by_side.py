"""epifit beside whichever peers are installed, on one core: python benchmarks/side_by_side.py [PART ...]

Set PEER_PYTHON to an interpreter that has pypomp and rebop, and R_LIBS if pomp is in a library of its own.
Exits with 1 if any two answers disagree.
"""

import re
import subprocess
import sys

import numpy as np
from common import (
    HERE,
    HOSPITAL,
    SCHOOL,
    SHARED,
    chosen,
    filter_speed,
    if2_speed,
    peer,
    problem,
    python_peer,
    timed,
    use_one_core,
)
from measles import measles_job

import epifit as ef
from epifit.catalogue import MODELS
from epifit.driver.loading import make_job
from epifit.inference.simulate import simulate
from epifit.job.context import Context
from epifit.language.series import Series

disagreements = []


def show(work, name, ours, theirs, amount, tolerance, key="loglik"):
    """`ours` is an answer and seconds a unit; the peer did `amount` units."""
    if theirs is None:
        return print(f"{work:<28} {name:<7} not installed; epifit {ours[1] * 1e6:.3g} µs", flush=True)
    agree = abs(ours[0] - theirs[key]) <= tolerance
    disagreements.extend([work] * (not agree))
    each = theirs["seconds"] / amount
    answers = f"{ours[0]:.2f} and {theirs[key]:.2f} {'agree' if agree else 'DISAGREE'}"
    return print(
        f"{work:<28} {name:<7} {each / ours[1]:6.1f} times  {ours[1] * 1e6:.3g} and {each * 1e6:.3g} µs  {answers}",
        flush=True,
    )


def hospital():
    own, arguments = problem("hospital_two_phase", data__file=HOSPITAL), (1.28, 0.19, 12, -4, 1)
    script = "Rscript", HERE / "peers/hospital_pomp.R", HOSPITAL
    show(
        "Hospital filter",
        "pomp",
        filter_speed(own, 20_000),
        peer(*script, "filter", 20_000, 1, *arguments),
        20_000,
        0.4,
    )
    show("Hospital IF2", "pomp", if2_speed(own, 500, 20), peer(*script, "if2", 500, 20, *arguments), 10_000, 4)


def sketch():
    own = problem("hospital_two_phase", data__file=HOSPITAL)
    printed = subprocess.check_output([sys.executable, SHARED / "lane_kernel_sketch.py", HOSPITAL], text=True)
    found = {
        int(n): {"loglik": float(x), "seconds": float(t)}
        for n, x, t in re.findall(r"(\d+) particles +loglik (\S+) +(\S+)", printed)
    }
    show("Hospital filter", "sketch", filter_speed(own, 20_480), found[20_480], 1e6, 0.4)
    show("Hospital IF2", "sketch", if2_speed(own, 512, 20), found[512], 1e6, 4)


def school():
    script = "Rscript", HERE / "peers/school_pomp.R", SCHOOL
    exact = filter_speed(problem("school_flu", data__file=SCHOOL), 20_000, 15)
    show("School SIR, exact filter", "pomp", exact, peer(*script, "exact", 20_000, 2), 40_000, 0.15)
    euler = filter_speed(problem("school_flu", data__file=SCHOOL, model__stepper="euler", model__dt=0.25), 20_000, 15)
    show("School SIR, Euler filter", "pomp", euler, peer(*script, "euler", 20_000, 5), 100_000, 0.15)
    show("School SIR, Euler filter", "pypomp", euler, python_peer("school_euler", SCHOOL, 100_000), 100_000, 0.15)


def measles():
    if (inputs := python_peer("measles_inputs")) is None:
        return print("Measles needs pypomp, for its data.")
    estimated = "R0", "sigma", "gamma", "sigmaSE"
    own = Context(make_job(measles_job(inputs, estimated)), MODELS).problem
    show(
        "London measles, filter",
        "pypomp",
        filter_speed(own, 10_000, 3),
        python_peer("measles_filter", 10_000),
        10_000,
        3,
    )
    return show(
        "London measles, IF2",
        "pypomp",
        if2_speed(own, 2000, 1, 3),
        python_peer("measles_if2", 2000, *estimated),
        2000,
        60,
    )


def events():
    size, model = 100_000, ef.Model("sir")
    S, I, R = model.compartments(S=size - 100, I=100, R=0)
    model.flow(S, I, 1.9 / size * S * I)
    model.flow(I, R, 0.48 * I)
    spec, days = model.freeze(), Series.from_times(np.arange(41))
    ends, seconds = timed(lambda: simulate(spec, days, {}, 512, np.random.default_rng(1)).states)
    fired = np.mean(size - 100 - ends["S"][:, -1] + ends["R"][:, -1])
    theirs = python_peer("sir_events", size, 100)
    show("Exact SIR, an event", "rebop", (fired, seconds / 512 / fired), theirs, 100 * fired, 50, "events")


if __name__ == "__main__":
    use_one_core()
    for part in chosen({each.__name__: each for each in (hospital, sketch, school, measles, events)}):
        part()
    sys.exit(bool(disagreements))
