"""Panels: how a default search grows with the units, and measles in 20 towns. Needs ../shared for the last two.

Usage: python benchmarks/panels.py [quick] [scaling] [towns] [joint]
"""

import sys
import tempfile
import time

import numpy as np
import pandas as pd
from common import JOBS, SHARED
from scipy import linalg, optimize, stats

import epifit as ef

ROWS, EFFECT, RANGES = 10, 0.5, {"arrivals": [0.2, 20], "effect": [0.05, 3]}
# He et al. left these out.
OUTLIERS = (("Liverpool", "1955-11-18"), ("Liverpool", "1959-05-01"), ("Nottingham", "1961-09-01"))


def study(name, model, data, keys, **settings):
    """The results and the CPU time."""
    began, keys = time.process_time(), keys | {"run.tracking": False, "run.report": False}
    with tempfile.TemporaryDirectory() as folder:
        found = ef.study(name, model, data, set=keys, out=f"{folder}/out", workers=0, quiet=True, **settings)
    return found, time.process_time() - began


def ward():
    """Carriers arrive at the ward's own rate, which a shared effect changes halfway."""
    model = ef.Model("ward")
    carriers = model.compartment("carriers", 3)
    arrivals, effect = model.rates(arrivals=3, effect=EFFECT)
    model.flow(None, carriers, ef.where(model.time < ROWS / 2, arrivals, arrivals * effect))
    model.flow(carriers, None, carriers)
    model.observe("cases", ef.Poisson(0.2 + carriers))
    return model


def ward_loglik(cases, arrivals, effect):
    """Exactly, by the forward algorithm."""
    counts, loglik = np.arange(45), 0.0
    belief = np.eye(len(counts))[3]
    for rate, half in zip((arrivals, arrivals * effect), np.split(cases, 2), strict=True):
        rates = rate * np.eye(len(counts), k=1) + np.diag(counts[1:], -1)
        step = linalg.expm(rates - np.diag(rates.sum(axis=1)))
        for chances in stats.poisson.pmf(half[:, None], 0.2 + counts):
            belief = belief @ step * chances
            loglik, belief = loglik + np.log(belief.sum()), belief / belief.sum()
    return loglik


def lowest(function, bounds):
    return optimize.minimize_scalar(function, bounds=bounds, options={"xatol": 1e-3 * bounds[1]})


def exact_profile(cases, effect):
    def best(own):
        return lowest(lambda rate: -ward_loglik(own, rate, effect), RANGES["arrivals"]).fun

    return -sum(map(best, cases))


def quick():
    stages = [{"passes": 20, "particles": 300}, {"passes": 30, "particles": 500, "keep": 0.3}]
    likelihoods = {"evaluation": {"particles": 2000, "replicates": 5}, "final": {"particles": 5000, "replicates": 5}}
    scaling(starts=10, stages=stages, finalists=3, **likelihoods)


def scaling(**effort):
    panel = {"by": "ward", "separate": "arrivals"}
    for units in (10, 100):
        names = [f"w{unit:03}" for unit in range(units)]
        truth = pd.DataFrame({"ward": names, "arrivals": np.random.default_rng(units).lognormal(np.log(3), 0.5, units)})
        blank = pd.DataFrame({"ward": name, "time": row + 1, "cases": 0} for name in names for row in range(ROWS))
        data = ef.simulate(ward(), blank, panel=panel | {"parameters": truth})  # which also compiles the model
        found, seconds = study("search", ward(), data, {"panel": panel}, estimate=RANGES, **effort)
        cases, own = data.cases.to_numpy(float).reshape(units, ROWS), found.tables["units"].arrivals
        effect = found.estimates["effect"]
        best = lowest(lambda x, cases=cases: -exact_profile(cases, x), (0.2, 1))
        reached = sum(ward_loglik(*each, effect) for each in zip(cases, own, strict=True))
        print(
            f"{units} units: {seconds:.0f} s, {seconds / units:.2f} s a unit; effect {effect:.3f} (exact maximum "
            f"{best.x:.3f}, true {EFFECT}); correlation of own rates with the true ones "
            f"{np.corrcoef(own, truth.arrivals)[0, 1]:.2f}; {-best.fun - reached:.2f} below the exact maximum; "
            f"warnings {found.summary['warning_codes']}",
            flush=True,
        )


def measles(names=None, end="1964"):
    """The job's model, data and panel. Births count from the middle of their year, and are recruited four years on."""
    files = ("measles", "demography", "mle")
    cases, demography, published = (pd.read_csv(SHARED / f"data/measles/{name}.csv") for name in files)
    cases = cases[(cases.date > "1950-01-01") & (cases.date < end) & cases.town.isin(names or cases.town)]
    cases = cases.assign(cases=cases.cases.mask(pd.MultiIndex.from_frame(cases[["town", "date"]]).isin(OUTLIERS)))
    years = demography.year - 1950
    covariates = [
        pd.DataFrame({"town": demography.town, "time": years, "pop": demography["pop"]}),
        pd.DataFrame({"town": demography.town, "time": years + 4.5, "recruits": demography.births}),
    ]
    data = {"file": cases, "origin": "1950-01-01", "covariates": covariates}
    return {"file": JOBS / "measles_towns.py"}, data, {"panel.by": "town", "panel.parameters": published}


def towns():
    model, data, keys = measles()
    found, seconds = study("loglik", model, data, keys, particles=5000, replicates=4)
    table = found.tables["units"].merge(keys["panel.parameters"], left_on="unit", right_on="town", suffixes=("", "_he"))
    table["difference"] = table.loglik - table.loglik_he
    print(table[["town", "loglik", "loglik_se", "loglik_he", "loglik.sd", "difference"]].round(2).to_string())
    print(f"All: {found.loglik:.1f} (SE {found.summary['loglik_se']:.1f}), published {table.loglik_he.sum():.1f}")
    print(f"{seconds:.0f} s", flush=True)


def joint():
    """Four cities in 1950 to 1952 share their school-term forcing and their cohort effect."""
    model, data, keys = measles(["Bristol", "Hull", "Leeds", "Sheffield"], end="1953")
    before, _ = study("loglik", model, data, keys, particles=2000, replicates=5)
    keys["panel.shared"] = ["amplitude", "cohort"]
    estimate = {"amplitude": [0.05, 0.7], "cohort": [0.05, 0.95], "R0": [15, 70], "rho": [0.3, 0.9]}
    effort = {"starts": 3, "stages": [{"passes": 15, "particles": 300}, {"passes": 25, "particles": 500}]}
    effort |= {"finalists": 3, "race": False, "evaluation": {"particles": 800, "replicates": 4}}
    found, seconds = study(
        "search", model, data, keys, estimate=estimate, final={"particles": 2000, "replicates": 5}, **effort
    )
    print({name: round(found.estimates[name], 3) for name in keys["panel.shared"]})
    print(found.tables["units"].round(3).to_string())
    print(f"{found.loglik:.1f} (SE {found.summary['loglik_se']:.1f}); at the published estimates {before.loglik:.1f}")
    print(f"{seconds:.0f} s; warnings {found.summary['warning_codes']}")


if __name__ == "__main__":
    for part in (quick, scaling, towns, joint):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
