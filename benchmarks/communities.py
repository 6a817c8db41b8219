"""How well ABC recovers the community model's seven rates, by learned summaries and by the paper's distance.

Each simulated community has its own network, its own two thirds of people tested, and rates drawn from the priors.
Both methods get the same number of simulations.

Usage: python benchmarks/communities.py [COMMUNITIES [SIMULATIONS]]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from common import JOBS

import epifit as ef

RATES = [f"beta_{letter}" for letter in "hpsgmef"]
HIGHEST = 0.5
PRIOR_WIDTH = 0.95 * HIGHEST


def simulated_community(number, folder):
    """The keys that put it in a job, its survey, and its true rates."""
    people, memberships = ef.synthetic_community(seed=100 + number)
    truth = dict(zip(RATES, np.random.default_rng(number).uniform(0, HIGHEST, len(RATES)).tolist(), strict=True))
    tables = {}
    for name, table in (("people", people), ("memberships", memberships)):
        table.to_csv(path := folder / f"{name}.csv", index=False)
        tables[name] = str(path)
    tested = people[["person"]].sample(frac=2 / 3, random_state=number).assign(positive=0)
    survey = ef.simulate({"name": "community", "tables": tables}, tested, truth, seed=number)
    return {"model.tables": tables}, survey, truth


def fits(number, simulations):
    pilot = simulations * 3 // 8
    methods = {
        "learned": ("community_learned", {"summaries": "learned", "pilot": pilot, "budget": simulations - pilot}),
        "paper": ("community_abc", {"budget": simulations}),
    }
    with tempfile.TemporaryDirectory() as scratch:
        keys, survey, truth = simulated_community(number, Path(scratch))
        keys |= {"study": "abc", "seed": 1000 + number, "run.tracking": False, "run.report": False}
        for method, (job, settings) in methods.items():
            began, own = time.process_time(), keys | {"abc": settings}
            found = ef.run(JOBS / f"{job}.toml", data=survey, set=own, out=f"{scratch}/{method}", workers=0, quiet=True)
            seconds, codes = time.process_time() - began, " ".join(found.summary["warning_codes"])
            print(f"{number}: {survey.positive.mean():.0%} positive; {method}, {seconds:.0f} s {codes}", flush=True)
            for rate, value in truth.items():
                low, high = found.summary["intervals"][rate]
                yield {
                    "method": method,
                    "rate": rate,
                    "covered": low <= value <= high,
                    "narrower": PRIOR_WIDTH / (high - low),
                    "miss": (found.estimates[rate] - value) ** 2,
                }


def main(communities=20, simulations=32_000):
    rows = pd.DataFrame(row for number in range(1, communities + 1) for row in fits(number, simulations))
    for method, own in rows.groupby("method"):
        print(f"\n{method}: {own.covered.sum()} of {len(own)} 95% intervals hold the truth")
        table = own.groupby("rate", sort=False).agg(
            covered=("covered", "sum"),
            times_narrower=("narrower", "median"),
            least=("narrower", "min"),
            most=("narrower", "max"),
            rms_error=("miss", lambda misses: misses.mean() ** 0.5),
        )
        print(table.round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
