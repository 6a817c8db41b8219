"""epifit beside whichever peers are installed, on one core: python benchmarks/side_by_side.py [PART ...]

Set PEER_PYTHON to an interpreter that has pypomp and rebop, and R_LIBS if pomp is in a library of its own.
Times are CPU times. Exits with 1 if any two answers disagree.
"""

import os
import re
import subprocess
import sys
import time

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
from turns import logliks_agree

import epifit as ef
from epifit.catalogue import MODELS
from epifit.driver.loading import make_job
from epifit.inference.filter import bootstrap_filter, log_mean_exp
from epifit.inference.simulate import simulate
from epifit.inference.thinning import find_thinning
from epifit.job.context import Context
from epifit.language.series import Series

POMP_FORMS = {"rates": "pomp, rates", "step": "pomp, C step"}
TWO_PHASE, ONE_PHASE = (1.28, 0.19, 12, -4, 1), (0.42, 0.42, 12, -21, 1)

disagreements = []


def show(work, name, ours, theirs, amount, tolerance, key="loglik"):
    """`ours` is an answer and seconds a unit; the peer did `amount` units."""
    if theirs is None:
        return print(f"{work:<28} {name:<13} not installed; epifit {ours[1] * 1e6:.3g} µs", flush=True)
    agree = abs(ours[0] - theirs[key]) <= tolerance
    disagreements.extend([work] * (not agree))
    each = theirs["seconds"] / amount
    answers = f"{ours[0]:.2f} and {theirs[key]:.2f} {'agree' if agree else 'DISAGREE'}"
    return print(
        f"{work:<28} {name:<13} {each / ours[1]:6.1f} times  {ours[1] * 1e6:.3g} and {each * 1e6:.3g} µs  {answers}",
        flush=True,
    )


def hospital_pomp(form, *arguments):
    return peer("Rscript", HERE / "peers/hospital_pomp.R", HOSPITAL, form, *arguments)


def hospital():
    """epifit is timed next to each peer, since the machine's speed drifts."""
    own = problem("hospital_two_phase", data__file=HOSPITAL)
    for form, filters in (("rates", 1), ("step", 3)):
        theirs = hospital_pomp(form, "filter", 20_000, filters, *TWO_PHASE)
        show("Hospital filter", POMP_FORMS[form], filter_speed(own, 20_000), theirs, 20_000 * filters, 0.4)
        theirs = hospital_pomp(form, "if2", 500, 20, *TWO_PHASE)
        show("Hospital IF2", POMP_FORMS[form], if2_speed(own, 500, 20), theirs, 10_000, 4)


def own_filters(own, values, particles, filters, thinning=None):
    own.target.prepare()
    arguments = own.spec, own.series, values, particles, np.random.default_rng(1)
    bootstrap_filter(*arguments)
    found = [(bootstrap_filter(*arguments, thinning=thinning).loglik, time.process_time()) for _ in range(filters + 1)]
    logliks, marks = np.transpose(found)
    return {"logliks": logliks[1:], "times": np.diff(marks)}


def costs(found, rng):
    """Variance times mean seconds: as measured, and then in resamples of the filters."""
    logliks, times = (
        np.vstack([each, rng.choice(each, (4000, len(each)))]) for each in (found["logliks"], found["times"])
    )
    return logliks.var(axis=1, ddof=1) * times.mean(axis=1)


def show_cost(name, found, ours):
    rng = np.random.default_rng(1)
    theirs = costs(found, rng)
    line = (
        f"  {name:<13} variance {np.var(found['logliks'], ddof=1):.3g} of {len(found['logliks'])} filters, "
        f"{np.mean(found['times']):.3g} s each of {len(found['times'])}: product {theirs[0]:.3g}"
    )
    if found is not ours:
        ratios = theirs / costs(ours, rng)
        low, high = np.quantile(ratios[1:], [0.025, 0.975])
        line += f", {ratios[0]:.3g} times epifit's ({low:.3g} to {high:.3g})"
    print(line, flush=True)


def variance():
    """The cost of an accuracy. FILTERS sets how many pomp runs with its C step."""
    particles, filters = 2000, max(int(os.environ.get("FILTERS", 160)), 10)
    print(
        f"Variance of the log-likelihood times CPU seconds a filter, with {particles:,} particles in every tool.\n"
        "Measured: all times, and the variances of epifit and of pomp with the C step.\n"
        "Assumed: pomp with rates of 1e6 has the C step's variance, being the same filter of the same process.\n"
        "The 95% intervals resample the filters, and leave out drift in the machine's speed. A variance need not fall\n"
        "as one over the particles, so the ratios may differ with other numbers."
    )
    for job, values, arguments in (
        ("hospital_two_phase", {"beta1": 1.28, "beta2": 0.19, "t_init": -4}, TWO_PHASE),
        ("hospital_one_phase", {"beta": 0.42, "t_init": -21}, ONE_PHASE),
    ):
        own = problem(job, data__file=HOSPITAL)
        ours = own_filters(own, own.values | values, particles, 4 * filters)
        print(f"{job}, {values}")
        show_cost("epifit", ours, ours)
        if thinning := find_thinning(own.spec, own.series, own.values | values, 100_000, np.random.default_rng(2)):
            show_cost("epifit, thinned", own_filters(own, own.values | values, particles, 4 * filters, thinning), ours)
        if (step := hospital_pomp("step", "filter", particles, filters, *arguments)) is None:
            print("  pomp is not installed")
            continue
        rates = hospital_pomp("rates", "filter", particles, max(filters // 40, 2), *arguments)
        show_cost(POMP_FORMS["step"], step, ours)
        show_cost(POMP_FORMS["rates"], rates | {"logliks": step["logliks"]}, ours)
        agree = logliks_agree(ours["logliks"], step["logliks"]) and logliks_agree(rates["logliks"], step["logliks"])
        disagreements.extend([job] * (not agree))
        answers = ", ".join("{:.2f} (SE {:.2f})".format(*log_mean_exp(each["logliks"])) for each in (ours, step, rates))
        print(f"  Log-likelihoods, each from its own filters: {answers} {'agree' if agree else 'DISAGREE'}")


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
    theirs = python_peer("measles_filter", 5008)
    show("London measles, filter", "pypomp", filter_speed(own, 5008, 3), theirs, 5008, 4)
    theirs = python_peer("measles_if2", 2000, *estimated)
    return show("London measles, IF2", "pypomp", if2_speed(own, 2000, 1, 3), theirs, 2000, 60)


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
    for part in chosen({each.__name__: each for each in (hospital, variance, sketch, school, measles, events)}):
        part()
    sys.exit(bool(disagreements))
