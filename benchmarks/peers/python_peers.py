"""Work for the Python peers, which may live in another environment: python_peers.py WORK [ARGUMENTS]

Prints one JSON object. Times leave out compilation. They are CPU times of all threads, but for pyABC's processes.
"""

import json
import sys
import time

import numpy as np
import pandas as pd


def timed(work):
    """The last answer and the median time of three, after one that compiles."""
    work()
    marks = [time.process_time()]
    for _ in range(3):
        answer = work()
        marks.append(time.process_time())
    return answer, float(np.median(np.diff(marks)))


def pypomp_filter(model, particles):
    import jax

    def work():
        model.pfilter(J=int(particles), key=jax.random.key(1), reps=1)
        return float(np.asarray(model.results_history[-1].logLiks).ravel()[0])

    return dict(zip(("loglik", "seconds"), timed(work), strict=True))


def london():
    import pypomp
    from pypomp.models.measles.uk_measles import UKMeasles

    values = UKMeasles.AK_mles()["London"].to_dict() | {"mu": 0.02, "alpha": 0.976}
    return UKMeasles.pomp("London", pypomp.PompParameters(values), model="001"), values


def measles_inputs():
    model, values = london()
    times = np.r_[model.t0, model.ys.index]
    table = {name: np.interp(times, model.covars.index, model.covars[name]).tolist() for name in ("pop", "birthrate")}
    return {"values": values, "table": table | {"time": times.tolist(), "cases": [None, *model.ys.cases.tolist()]}}


def measles_filter(particles):
    return pypomp_filter(london()[0], particles)


def measles_if2(particles, *names):
    import jax
    import pypomp

    model, values = london()
    walk = pypomp.RWSigma({name: 0.02 * (name in names) for name in values}).geometric_cooling(0.5)

    def work():
        model.mif(J=int(particles), M=1, rw_sd=walk, key=jax.random.key(1), theta=pypomp.PompParameters(values))
        return float(model.traces().logLik.dropna().iloc[-1])

    return dict(zip(("loglik", "seconds"), timed(work), strict=True))


def school_euler(path, particles):
    import jax
    import jax.numpy as jnp
    import pypomp
    from pypomp.random import fast_binomial

    def rinit(theta_, key, covars, t0):
        return {"S": 762.0, "I": 1.0}

    def rproc(X_, theta_, key, covars, t, dt):
        S, I, keys = X_["S"], X_["I"], jax.random.split(key)
        infected = fast_binomial(keys[0], S, -jnp.expm1(-theta_["beta"] * I / 763 * dt))
        recovered = fast_binomial(keys[1], I, -jnp.expm1(-theta_["gamma"] * dt))
        return {"S": S - infected, "I": I + infected - recovered}

    def dmeas(Y_, X_, theta_, covars, t):
        return jax.scipy.stats.nbinom.logpmf(Y_["in_bed"], 20, 20 / (20 + 0.95 * X_["I"] + 1e-4))

    observed = pd.read_csv(path).astype({"day": float}).set_index("day")[["in_bed"]].astype(float)
    theta = pypomp.PompParameters({"beta": 1.9, "gamma": 0.48})
    model = pypomp.Pomp(
        ys=observed, theta=theta, statenames=["S", "I"], t0=0.0, rinit=rinit, rproc=rproc, dmeas=dmeas, nstep=4
    )
    return pypomp_filter(model, particles)


def sir_events(size, runs):
    import rebop

    size, sir = int(size), rebop.Gillespie()
    sir.add_reaction(1.9 / size, ["S", "I"], ["I", "I"])
    sir.add_reaction(0.48, ["I"], ["R"])

    def work():
        ends = [sir.run({"S": size - 100, "I": 100}, tmax=40, nb_steps=1, rng=seed) for seed in range(int(runs))]
        return float(np.mean([size - 100 - int(end.S[-1]) + int(end.R[-1]) for end in ends]))

    return dict(zip(("events", "seconds"), timed(work), strict=True))


def household_abc(kernel, path, population, threshold, cores):
    """The simulator is epifit's own, imported from its file."""
    import importlib.util
    import logging
    import tempfile

    import pyabc

    logging.disable(logging.WARNING)
    spec = importlib.util.spec_from_file_location("households", kernel)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    table = pd.read_csv(path)
    counts = np.zeros((table.household_size.max() + 1,) * 2)
    counts[table.household_size, table.infected] = table.households
    sizes, infected = np.indices(counts.shape)
    households = counts.sum(axis=1).astype(np.int64)

    def features(counts):
        further = (counts * np.maximum(infected - 1, 0)).sum() / max((counts * (infected > 0) * (sizes - 1)).sum(), 1)
        return {"features": np.array([counts[:, 1:].sum() / counts.sum(), further])}

    def model(point):
        rng = np.random.Generator(np.random.get_bit_generator())  # pyABC seeds this one in each of its processes
        return features(module.final_sizes(households, np.array([point["q_c"]]), np.array([point["q_h"]]), rng)[0])

    model({"q_c": 0.5, "q_h": 0.5})
    prior = pyabc.Distribution(q_c=pyabc.RV("uniform", 0, 1), q_h=pyabc.RV("uniform", 0, 1))
    sampler = pyabc.MulticoreEvalParallelSampler(int(cores))
    abc = pyabc.ABCSMC(
        model, prior, lambda a, b: np.linalg.norm(a["features"] - b["features"]), int(population), sampler=sampler
    )
    with tempfile.TemporaryDirectory() as scratch:
        began = time.perf_counter()
        abc.new(f"sqlite:///{scratch}/abc.db", features(counts)).stores_sum_stats = False
        history = abc.run(minimum_epsilon=float(threshold))
        seconds, (points, weights) = time.perf_counter() - began, history.get_distribution()
        reached = float(history.get_all_populations().epsilon.iloc[-1])
    return {"seconds": seconds, "threshold": reached, "means": {name: float(weights @ points[name]) for name in points}}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
