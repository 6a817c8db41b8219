"""The compiled code's limits and scaling, on one core: python benchmarks/kernels.py [PART ...]

`against` times this checkout beside the commit in the variable AGAINST, and `against_narrow` does so without AVX-512.
Exits with 1 if their log-likelihoods disagree.
"""

import json
import os
import subprocess
import sys
import tempfile
import time

import llvmlite.binding
import numba
import numpy as np
import pandas as pd
import turns
from common import (
    HOSPITAL,
    JOBS,
    SCHOOL,
    chosen,
    filter_speed,
    peak_megabytes,
    problem,
    timed,
    use_one_core,
)

import epifit as ef
from epifit.families.community.model import community
from epifit.families.wards.model import multi_ward
from epifit.kernels import protocol
from epifit.kernels.clock.lowering import Lowered
from epifit.kernels.particles.program import particle_loop, program
from epifit.kernels.particles.swarm import Swarm
from epifit.language.series import Series

disagreements = []


def in_new_process(function, *arguments, **variables):
    call = f"import json, kernels; print(json.dumps(kernels.{function.__name__}(*{arguments!r})))"
    here = os.path.dirname(os.path.abspath(__file__))
    return json.loads(subprocess.check_output([sys.executable, "-c", call], cwd=here, env=os.environ | variables))


def models():
    euler = problem("school_flu", data__file=SCHOOL, model__stepper="euler", model__dt=0.25)
    return {
        "hospital": problem("hospital_two_phase", data__file=HOSPITAL),
        "school": problem("school_flu", data__file=SCHOOL),
        "school, Euler": euler,
    }


@numba.njit
def dependent_chain(steps, x):
    """Four operations a step, each of one cycle and each waiting for the last."""
    for _ in range(steps):
        x ^= x >> 3
        x ^= x << 5
    return x


def lanes():
    dependent_chain(1, 1)
    hertz = 4e8 / timed(lambda: dependent_chain(10**8, 12345), 5)[1]
    print(f"clock, from a dependent chain: {hertz / 1e9:.2f} GHz")
    for name, own in list(models().items())[:2]:
        swarm = Swarm(own.spec, own.series, 20_000, np.random.default_rng(1))
        swarm.restart(own.values)
        swarm.run()
        steps, events = swarm.buffers.out[[protocol.STEPS, protocol.EVENTS]]
        picks = sum(own.series.covariates.get(column, np.zeros(1))[1:].sum() for column in ("pos", "neg", "dd"))
        cycles = filter_speed(own, 20_000)[1] * hertz / (events / swarm.size + picks)
        print(
            f"{name}: {events / steps / 16:.0%} of lanes useful; {events / swarm.size:.0f} events and "
            f"{picks:.0f} picks a particle; {cycles:.1f} cycles each"
        )


def shares():
    """Where the hospital filter's time goes, from a regression of its rows' times on their work."""
    own, rows = models()["hospital"], []
    swarm = Swarm(own.spec, own.series, 20_000, np.random.default_rng(1))
    for _ in range(9):
        swarm.restart(own.values)
        for row in range(len(own.series)):
            began, steps = time.process_time(), swarm.buffers.out[protocol.STEPS]
            swarm.run(row + 1)
            rows.append((time.process_time() - began, swarm.buffers.out[protocol.STEPS] - steps))
    seconds, steps = np.median(np.reshape(rows, (9, -1, 2)), axis=0)[1:].T / (swarm.size / 16)
    columns = {name: values[1:] for name, values in own.series.covariates.items()}
    work = {
        "a step of the events": steps,
        "a test": columns["pos"] + columns["neg"],
        "a discharge": columns["dd"],
        "weighing and resampling a row": swarm.buffers.informative[1:],
        "the rest of a row": np.ones(len(steps)),
    }
    each = np.linalg.lstsq(np.column_stack([*work.values()]), seconds)[0]
    for (name, amounts), cost in zip(work.items(), each, strict=True):
        share = cost * amounts.sum() / seconds.sum()
        print(f"{name}: {cost * 1e9:.0f} ns a block, {amounts.sum():,.0f} times, {share:.0%} of the time")


def speeds():
    return {name: filter_speed(own, 20_000) for name, own in models().items()}


def without_avx512():
    """The variables that turn it off, or None."""
    features = llvmlite.binding.get_host_cpu_features()
    if not features.get("avx512f"):
        return print("This CPU has no AVX-512 to turn off.")
    flags = ",".join(
        f"{'+' if on and not name.startswith(('avx512', 'evex')) else '-'}{name}" for name, on in features.items()
    )
    return {"NUMBA_CPU_NAME": "znver3", "NUMBA_CPU_FEATURES": flags}


def narrow():
    if not (variables := without_avx512()):
        return
    without, full = in_new_process(speeds, **variables), speeds()
    for name, (loglik, seconds) in full.items():
        same = "the same" if without[name][0] == loglik else "A DIFFERENT"
        print(
            f"{name}: without AVX-512 {without[name][1] / seconds:.2f} times the time "
            f"({without[name][1] * 1e6:.3g} µs), {same} log-likelihood"
        )


def against():
    disagreements.extend(turns.compare())


def against_narrow():
    if variables := without_avx512():
        disagreements.extend(turns.compare(**variables))


def at_size(particles):
    seconds = filter_speed(models()["hospital"], particles, max(1, 100_000 // particles))[1]
    return seconds, peak_megabytes()


def linear():
    models()["hospital"].target.prepare()
    for particles in (1000, 10_000, 100_000, 1_000_000):
        seconds, megabytes = in_new_process(at_size, particles)
        print(f"{particles:>9,} particles: {seconds * 1e6:.1f} µs each, {megabytes:.0f} MB for the process")


def loading(job):
    own, began = problem(job), time.perf_counter()
    precision = "single" if job.startswith("hospital") else "double"
    program(Lowered(own.spec), precision)
    model = time.perf_counter() - began
    particle_loop(precision)
    return model, time.perf_counter() - began - model


def compiling():
    with tempfile.TemporaryDirectory() as cache:
        for job in ("hospital_two_phase", "multi_ward_scenarios"):
            cold, warm = (in_new_process(loading, job, EPIFIT_CACHE_DIR=cache) for _ in range(2))
            print(
                f"{job}: compiles in {cold[0]:.1f} s (the shared loop, once, in {cold[1]:.1f} s); both load in "
                f"{sum(warm):.2f} s"
            )
    seconds = timed(lambda: subprocess.run([sys.executable, "-m", "epifit", "--help"], capture_output=True), 5)[1]
    print(f"epifit --help: {seconds:.2f} s")


def wards():
    """Ten copies of the 24-ward hospital, each ward lending a little to its twin in the next."""
    table, matrix = (
        pd.read_csv(JOBS / "data/wards_oodally2021.csv"),
        pd.read_csv(JOBS / "data/sharing_synthetic.csv", index_col=0),
    )
    costs = []
    for copies in (1, 10):
        names = [f"{ward}.{copy}" for copy in range(copies) for ward in table.ward]
        shares = 0.95 * np.kron(np.eye(copies), matrix) + 0.05 * np.kron(np.roll(np.eye(copies), 1, 1), np.eye(24))
        sharing = pd.DataFrame(shares, columns=names).assign(ward=names)
        began = time.perf_counter()
        spec = multi_ward(ef.Table(pd.concat([table] * copies).assign(ward=names)), ef.Table(sharing)).freeze()
        swarm = Swarm(spec, Series.from_times(np.array([0, 40])), 640 // copies, np.random.default_rng(1))
        built = time.perf_counter() - began
        seconds = timed(lambda swarm=swarm, spec=spec: (swarm.restart(spec.values({"prevalence": 0.02})), swarm.run()))[
            1
        ]
        costs.append(3 * seconds / swarm.buffers.out[protocol.EVENTS])
        print(
            f"{len(names)} wards: built in {built:.0f} s, {costs[-1] * 1e9:.0f} ns an event, "
            f"{costs[-1] / costs[0]:.2f} times that at 24"
        )


def network():
    rates = {
        "beta_h": 0.12,
        "beta_p": 0.18,
        "beta_s": 0.15,
        "beta_g": 0.14,
        "beta_m": 0.12,
        "beta_e": 0.04,
        "beta_f": 0.08,
    }
    works, sizes = [], (1942, 20_000, 200_000)
    for size in sizes:
        people, memberships = ef.synthetic_community(size)
        model, rng, runs = (
            community(ef.Table(people), ef.Table(memberships)),
            np.random.default_rng(1),
            2_000_000 // size,
        )
        observed = model.read(ef.Table(people.assign(positive=1).sample(frac=2 / 3, random_state=1)))
        values = {name: np.full(runs, value) for name, value in model.values(rates).items()}

        def seconds_a_person(model=model, values=values, observed=observed, rng=rng, people=runs * size):
            began = time.process_time()
            model.distances(model.simulate(values, observed, rng), observed.values, observed)
            return (time.process_time() - began) / people

        works.append(seconds_a_person)
    costs = np.array([[work() for work in works] for _ in range(10)])[1:]  # in turns; the first compiles
    for size, own in zip(sizes, costs.T, strict=True):
        print(
            f"{size:>7,} people: {np.median(own) * size * 1e3:.3g} ms an epidemic with its distance; a person costs "
            f"{np.median(own / costs[:, 0]):.2f} times as much"
        )


if __name__ == "__main__":
    use_one_core()
    parts = lanes, shares, narrow, against, against_narrow, linear, compiling, wards, network
    for part in chosen({each.__name__: each for each in parts}):
        part()
    sys.exit(bool(disagreements))
